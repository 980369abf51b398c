#include "tracer/preload/next.h"

#include "tracer/preload/module.h"
#include "tracer/preload/system.h"

#include <dlfcn.h>
#include <errno.h>
#include <string.h>

_Alignas(max_align_t) char early_arena[EARLY_ARENA_BYTES];
static size_t early_used;
static const char *shadowed_by = "", *own_malloc = "";
struct urgent_functions urgent;

/* Memory is never used twice, so it is zero. */
static void *early_malloc(size_t size)
{
    const size_t step = _Alignof(max_align_t);
    if (size >= EARLY_ARENA_BYTES - early_used) {
        errno = ENOMEM;
        return NULL;
    }
    void *block = early_arena + early_used;
    early_used += (size / step + 1) * step;
    return block;
}

static void *early_calloc(size_t count, size_t size)
{
    size_t bytes;
    return early_malloc(__builtin_mul_overflow(count, size, &bytes) ? SIZE_MAX : bytes);
}

void *early_block_move(void *block, size_t size)
{
    size_t most = block ? (size_t)(early_arena + early_used - (char *)block) : 0;
    void *moved = next.malloc(size);
    if (moved && block)
        memmove(moved, block, size < most ? size : most);
    return moved;
}

static void early_free(void *block)
{
    (void)block;
}

#define NEW(rest)                                                                                  \
    {                                                                                              \
        {.symbol = "_Znwm" rest},                                                                  \
        {                                                                                          \
            .symbol = "_Znam" rest                                                                 \
        }                                                                                          \
    }
#define DELETE(rest)                                                                               \
    {                                                                                              \
        {.symbol = "_ZdlPv" rest},                                                                 \
        {                                                                                          \
            .symbol = "_ZdaPv" rest                                                                \
        }                                                                                          \
    }

struct next_functions next = {
    .malloc = early_malloc,
    .free = early_free,
    .calloc = early_calloc,
    .realloc = early_block_move,
    .extensions =
        {
            [EXTENSION_STRDUP] = {.symbol = "strdup"},
            [EXTENSION_STRNDUP] = {.symbol = "strndup"},
            [EXTENSION_WCSDUP] = {.symbol = "wcsdup"},
            [EXTENSION_REALPATH] = {.symbol = "realpath"},
            [EXTENSION_REALLOCF] = {.symbol = "reallocf"},
            [EXTENSION_REALLOCARR] = {.symbol = "reallocarr"},
            [EXTENSION_CFREE] = {.symbol = "cfree"},
        },
    .operators =
        {
            [CXX_NEW] = NEW(""),
            [CXX_NEW_NOTHROW] = NEW("RKSt9nothrow_t"),
            [CXX_NEW_ALIGNED] = NEW("St11align_val_t"),
            [CXX_NEW_ALIGNED_NOTHROW] = NEW("St11align_val_tRKSt9nothrow_t"),
            [CXX_DELETE] = DELETE(""),
            [CXX_DELETE_NOTHROW] = DELETE("RKSt9nothrow_t"),
            [CXX_DELETE_SIZED] = DELETE("m"),
            [CXX_DELETE_ALIGNED] = DELETE("St11align_val_t"),
            [CXX_DELETE_ALIGNED_NOTHROW] = DELETE("St11align_val_tRKSt9nothrow_t"),
            [CXX_DELETE_SIZED_ALIGNED] = DELETE("mSt11align_val_t"),
        },
};

void *next_find_at_once(void *_Atomic *known, const char *name)
{
    void *function = atomic_load_explicit(known, memory_order_relaxed);
    if (unlikely(!function)) {
        function = dlsym(RTLD_NEXT, name);
        atomic_store_explicit(known, function, memory_order_relaxed);
    }
    return function;
}

/* Before glibc 2.36, RTLD_NEXT finds a symbol's oldest version. That realpath refuses to allocate,
 * and that posix_spawn runs a shell. */
static void *find_next(const char *name)
{
    void *function = dlsym(RTLD_NEXT, name);
#if defined(__x86_64__)
    const char *current = strcmp(name, "realpath") == 0                              ? "GLIBC_2.3"
                          : strncmp(name, "posix_spawn", strlen("posix_spawn")) == 0 ? "GLIBC_2.15"
                                                                                     : NULL;
    if (current && function == dlvsym(RTLD_NEXT, name, "GLIBC_2.2.5"))
        return dlvsym(RTLD_NEXT, name, current);
#endif
    return function;
}

#define RESOLVE(table, name) ((table).name = (__typeof__((table).name))find_next(#name))

/* The four that the arena stands in for change together, so that no block crosses over. */
static void resolve_c_functions(void)
{
    struct next_functions found = next;
    RESOLVE(found, malloc);
    RESOLVE(found, free);
    RESOLVE(found, calloc);
    RESOLVE(found, realloc);
    next = found;
    RESOLVE(next, reallocarray);
    RESOLVE(next, memalign);
    RESOLVE(next, aligned_alloc);
    RESOLVE(next, posix_memalign);
    RESOLVE(next, valloc);
    RESOLVE(next, pvalloc);
    RESOLVE(next, dlclose);
    RESOLVE(next, dl_iterate_phdr);
    RESOLVE(next, pipe2);
    RESOLVE(next, chroot);
    RESOLVE(next, setuid);
    RESOLVE(next, seteuid);
    RESOLVE(next, setreuid);
    RESOLVE(next, setresuid);
    RESOLVE(next, execve);
    RESOLVE(next, execvpe);
    RESOLVE(next, fexecve);
    RESOLVE(next, execveat);
    RESOLVE(next, posix_spawn);
    RESOLVE(next, posix_spawnp);
    NEXT_AT_ONCE(dlopen);
    NEXT_AT_ONCE(syscall);
    NEXT_AT_ONCE(prctl);
    NEXT_AT_ONCE(mincore);
    NEXT_AT_ONCE(_exit);
}

/* The module that serves malloc, unless that is libc. */
static const struct link_map *find_allocator(void)
{
    const struct link_map *map = module_at((uintptr_t)next.malloc).map;
    return map == module_at((uintptr_t)dlsym(RTLD_NEXT, "gnu_get_libc_version")).map ? NULL : map;
}

static void resolve_optional(struct optional_function *entry, const struct link_map *allocator)
{
    entry->function = find_next(entry->symbol);
    entry->bypasses_malloc =
        entry->function && module_at((uintptr_t)entry->function).map == allocator;
}

static void resolve_operators(const struct link_map *allocator)
{
    for (size_t form = 0; form < CXX_FORM_COUNT; form++) {
        for (size_t is_array = 0; is_array < 2; is_array++) {
            resolve_optional(&next.operators[form][is_array], allocator);
            if (!next.operators[CXX_NEW][0].function)
                return;
        }
    }
}

/* The file that defines the symbol ahead of the tracer, or "". */
static const char *find_shadow(const char *name)
{
    void *first = dlsym(RTLD_DEFAULT, name);
    if (module_at((uintptr_t)first).map == module_of_tracer().map)
        return "";
    Dl_info place;
    const ElfW(Sym) *symbol = NULL;
    /* A program that merely takes a function's address may hold a stub for it. */
    if (!dladdr1(first, &place, (void **)&symbol, RTLD_DL_SYMENT) || !symbol ||
        symbol->st_shndx == SHN_UNDEF)
        return "";
    return place.dli_fname && *place.dli_fname ? place.dli_fname : "the program";
}

void next_resolve(void)
{
    if (next.is_resolved)
        return;
    struct shield shield;
    shield_raise(&shield);
    resolve_c_functions();
    next.is_resolved = true;
    const struct link_map *allocator = find_allocator();
    resolve_operators(allocator);
    for (size_t i = 0; i < EXTENSION_COUNT; i++)
        resolve_optional(&next.extensions[i], allocator);
    if (allocator && module_is_linked(allocator))
        own_malloc = last_part(allocator->l_name);
    /* These look-ups succeed, which clears what the failed ones left for dlerror(). */
    next.program_replaces_new = *find_shadow(next.operators[CXX_NEW][0].symbol);
    shadowed_by = find_shadow("malloc");
    shield_lower(&shield);
}

const char *next_shadowed_by(void)
{
    return shadowed_by;
}

const char *next_own_malloc(void)
{
    return own_malloc;
}
