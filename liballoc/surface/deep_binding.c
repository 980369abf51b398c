/* A plugin that is loaded with RTLD_DEEPBIND looks in the libraries that it links first, and so
 * finds glibc's malloc and free, while glibc itself and everything else use ours. So glibc's symbol
 * table is made to point here for those functions. No code changes, nor any other symbol. */
#include "liballoc/base/os.h"
#include "liballoc/base/symbols.h"

#include <sys/mman.h>

static const char names[][20] = {
    "malloc",        "calloc",         "realloc",        "reallocarray",       "free",
    "cfree",         "free_sized",     "memalign",       "free_aligned_sized", "aligned_alloc",
    "valloc",        "pvalloc",        "posix_memalign", "malloc_usable_size", "malloc_trim",
    "mallopt",       "mallinfo",       "mallinfo2",      "malloc_stats",       "malloc_info",
    "__libc_malloc", "__libc_calloc",  "__libc_realloc", "__libc_free",        "__libc_memalign",
    "__libc_valloc", "__libc_pvalloc",
};

static struct module module_of(const struct link_map *map)
{
    return (struct module){map->l_addr, map->l_ld};
}

/* Symbols are looked up in the order of loading, so ours replace glibc's only if it comes later. */
static const struct link_map *libc_after(const struct link_map *map)
{
    while (map && !module_has_soname(module_of(map), "libc.so.6"))
        map = map->l_next;
    return map;
}

static void redirect(struct module libc, struct module ours, const char *name)
{
    const ElfW(Sym) *replacement = module_symbol(ours, name, NULL);
    for (ElfW(Sym) *symbol = NULL; replacement && (symbol = module_symbol(libc, name, symbol));)
        symbol->st_value = ours.base + replacement->st_value - libc.base;
}

/* After the constructor in api.c, and before any other library's. */
__attribute__((constructor(102))) static void redirect_libc(void)
{
    const struct link_map *ours = _r_debug.r_map;
    while (ours && ours->l_ld != _DYNAMIC)
        ours = ours->l_next;
    const struct link_map *map = libc_after(ours);
    if (!ours || !map)
        return;
    /* The table lies in the first segment, with the ELF header. On some machines code does too, and
     * has to stay executable. Where a policy refuses that, nothing is changed. */
    struct module libc = module_of(map);
    const ElfW(Phdr) *first = image_segment((const void *)libc.base, PT_LOAD);
    if (distance((void *)libc.base, module_symbol(libc, "free", NULL)) >= first->p_memsz)
        return;
    size_t length = round_up(first->p_memsz, os_page_size());
    int protection = PROT_READ | (first->p_flags & PF_X ? PROT_EXEC : 0) |
                     (first->p_flags & PF_W ? PROT_WRITE : 0);
    if (!os_protect((void *)libc.base, length, protection | PROT_WRITE))
        return;
    for (size_t i = 0; i < sizeof names / sizeof *names; i++)
        redirect(libc, module_of(ours), names[i]);
    os_protect((void *)libc.base, length, protection);
}
