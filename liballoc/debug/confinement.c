#include "liballoc/debug/confinement.h"

#include "liballoc/base/os.h"

#include <dlfcn.h>
#include <errno.h>
#include <link.h>
#include <linux/futex.h>
#include <stdatomic.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#define SMALLEST_PAGE (4 * KIB)

enum {
    MOST_KNOWN_MODULES = 4096
};

/* A loaded module of which libunwind has cached frames. The range is written by whoever takes the
 * slot, and read only at the module's unloading, which cannot happen while its code runs. */
struct known_module {
    struct link_map *_Atomic map; /* sequentially consistent; NULL in a free slot */
    char *start, *end;
};

THREAD_LOCAL struct confinement confinement;

static struct known_module known[MOST_KNOWN_MODULES];
static atomic_size_t slots_ever_used; /* sequentially consistent */

static void *_Atomic next_pipe2, *_Atomic next_iterator;

/* Relaxed: a cache points to code. */
static void *next_definition(void *_Atomic *cache, const char *name)
{
    if (!atomic_load_explicit(cache, memory_order_relaxed))
        atomic_store_explicit(cache, dlsym(RTLD_NEXT, name), memory_order_relaxed);
    return atomic_load_explicit(cache, memory_order_relaxed);
}

/* Later, dlsym could wait for a plugin's constructor that waits for the calling thread. */
__attribute__((constructor(102))) static void find_next_definitions(void)
{
    next_definition(&next_pipe2, "pipe2");
    next_definition(&next_iterator, "dl_iterate_phdr");
}

EXPORTED int pipe2(int descriptors[2], int flags)
{
    if (!confinement.is_on)
        return ((__typeof__(pipe2) *)next_definition(&next_pipe2, "pipe2"))(descriptors, flags);
    errno = ENFILE;
    return -1;
}

/* A requeue of no waiters does nothing but read the word. */
static bool page_is_readable(unw_word_t address)
{
    void *word = align_down((void *)address, SMALLEST_PAGE);
    if (confinement.is_on && word && (uintptr_t)word == confinement.readable_page)
        return true;
    int saved_errno = errno;
    bool faults =
        syscall(SYS_futex, word, FUTEX_CMP_REQUEUE_PRIVATE, 0, 0, word, 0) < 0 && errno == EFAULT;
    errno = saved_errno;
    confinement.readable_page = faults ? 0 : (uintptr_t)word;
    return !faults;
}

/* Every backtrace starts by reading the registers that it has saved there, and a system call to
 * test them would cost several times as much as the rest of it. */
ALWAYS_INLINE bool is_in_libunwinds_frames(unw_word_t address)
{
    return confinement.is_on && (uintptr_t)__builtin_frame_address(0) <= address &&
           address < confinement.frame;
}

int confined_access(unw_addr_space_t space, unw_word_t address, unw_word_t *value, int is_write,
                    void *context)
{
    (void)space;
    (void)context;
    if (address % sizeof *value || !(is_in_libunwinds_frames(address) || page_is_readable(address)))
        return -UNW_EINVAL;
    unw_word_t *word = (unw_word_t *)address;
    *(is_write ? word : value) = *(is_write ? value : word);
    return 0;
}

static struct known_module *slot_of(const void *map)
{
    for (size_t i = 0; i < MIN(slots_ever_used, MOST_KNOWN_MODULES); i++) {
        if (known[i].map == map)
            return &known[i];
    }
    return NULL;
}

static bool remember(const struct dl_find_object *module)
{
    while (!slot_of(module->dlfo_link_map)) {
        struct known_module *slot = slot_of(NULL);
        struct link_map *none = NULL;
        if (!slot && slots_ever_used++ >= MOST_KNOWN_MODULES)
            return false;
        if (slot && atomic_compare_exchange_strong(&slot->map, &none, module->dlfo_link_map)) {
            slot->start = align_down(module->dlfo_map_start, os_page_size());
            slot->end = module->dlfo_map_end;
        }
    }
    return true;
}

/* libunwind's cache goes by address and cannot be emptied, so no other code may come to lie where
 * a known module was. The loader frees a module's link map just after it has unmapped the module,
 * and before it lets another be loaded. */
bool confinement_note_loader_free(const void *block)
{
    struct known_module *gone = slot_of(block);
    if (!gone)
        return true;
    int saved_errno = errno;
    int flags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | MAP_FIXED_NOREPLACE;
    void *kept = mmap(gone->start, distance(gone->start, gone->end), PROT_NONE, flags, -1, 0);
    bool is_kept = kept == gone->start;
    errno = saved_errno;
    for (; gone; gone = slot_of(block)) /* two threads may each have taken a slot */
        gone->map = NULL;
    return is_kept;
}

typedef int module_visitor(struct dl_phdr_info *module, size_t size, void *data);

/* libunwind looks for the unwind table of one address, with which its `data` begins. */
static int show_only_module_sought(module_visitor *visit, void *data)
{
    struct dl_find_object module;
    if (_dl_find_object(*(void **)data, &module) != 0 || !module.dlfo_eh_frame ||
        !remember(&module))
        return 0;
    uintptr_t bias = module.dlfo_link_map->l_addr;
    size_t length = distance(module.dlfo_map_start, module.dlfo_map_end);
    const ElfW(Phdr) segments[] = {
        {.p_type = PT_LOAD,
         .p_vaddr = (uintptr_t)module.dlfo_map_start - bias,
         .p_filesz = length,
         .p_memsz = length},
        {.p_type = PT_GNU_EH_FRAME, .p_vaddr = (uintptr_t)module.dlfo_eh_frame - bias},
    };
    struct dl_phdr_info info = {.dlpi_addr = bias,
                                .dlpi_name = module.dlfo_link_map->l_name,
                                .dlpi_phdr = segments,
                                .dlpi_phnum = sizeof segments / sizeof *segments};
    return visit(&info, sizeof info, data);
}

/* glibc's holds a lock while the program's callbacks run and allocate, and fork does not reset it.
 */
EXPORTED int dl_iterate_phdr(module_visitor *visit, void *data)
{
    if (confinement.is_on)
        return show_only_module_sought(visit, data);
    return ((__typeof__(dl_iterate_phdr) *)next_definition(&next_iterator, "dl_iterate_phdr"))(
        visit, data);
}
