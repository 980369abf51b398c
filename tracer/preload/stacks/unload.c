#include "tracer/preload/stacks/unload.h"

#include "tracer/preload/module.h"
#include "tracer/preload/next.h"

#include <errno.h>
#include <stdatomic.h>
#include <sys/mman.h>

enum {
    MOST_MODULES = 4096,
    /* Far below the kernel's default limit of 65,530 mappings, which the program needs too. */
    MOST_RESERVATIONS = 4096,
};

#define MOST_RESERVED_BYTES (UINT64_C(1) << 30)

struct census {
    unsigned long long unloads; /* the loader's own count */
    size_t count;
    struct module modules[MOST_MODULES];
};

/* All sequentially consistent. A dlclose settles the others before it takes itself off
 * `closes_under_way`, which readers load first. */
static _Atomic int closes_under_way;
static _Atomic uint64_t layout;
static _Atomic bool addresses_were_reused;
static _Atomic uint64_t reservations, reserved_bytes;

uint64_t unload_layout(void)
{
    return atomic_load(&closes_under_way) ? LAYOUT_CHANGING : atomic_load(&layout);
}

bool unload_keeps_addresses_unique(void)
{
    return !atomic_load(&closes_under_way) && !atomic_load(&addresses_were_reused);
}

static int count_module(struct dl_phdr_info *info, size_t size, void *data)
{
    (void)size;
    struct census *census = data;
    census->unloads = info->dlpi_subs;
    for (size_t i = 0; i < info->dlpi_phnum && census->count < MOST_MODULES; i++) {
        if (info->dlpi_phdr[i].p_type == PT_LOAD) {
            census->modules[census->count] =
                module_at(info->dlpi_addr + info->dlpi_phdr[i].p_vaddr);
            census->count += census->modules[census->count].map != NULL;
            break;
        }
    }
    return 0;
}

static int read_unloads(struct dl_phdr_info *info, size_t size, void *unloads)
{
    (void)size;
    *(unsigned long long *)unloads = info->dlpi_subs;
    return 1;
}

static bool reserve(const struct module *gone)
{
    void *start = (void *)(gone->start & -page_bytes());
    size_t bytes = gone->end - (uintptr_t)start;
    if (atomic_fetch_add(&reservations, 1) >= MOST_RESERVATIONS ||
        atomic_fetch_add(&reserved_bytes, bytes) + bytes > MOST_RESERVED_BYTES)
        return false;
    const int flags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | MAP_FIXED_NOREPLACE;
    void *reserved = mmap(start, bytes, PROT_NONE, flags, -1, 0);
    if (reserved != start && reserved != MAP_FAILED) /* an old kernel took the address as a hint */
        munmap(reserved, bytes);
    return reserved == start;
}

static void reserve_what_is_gone(const struct census *before, void (*on_first_reuse)(void))
{
    unsigned long long unloads = 0;
    next.dl_iterate_phdr(read_unloads, &unloads);
    if (before && unloads == before->unloads)
        return;
    atomic_fetch_add(&layout, 1);
    if (atomic_load(&addresses_were_reused))
        return;
    unsigned long long reserved = 0;
    for (size_t i = 0; before && i < before->count; i++)
        reserved += !module_at(before->modules[i].start).map && reserve(&before->modules[i]);
    bool is_all_reserved = before && reserved == unloads - before->unloads;
    if (!is_all_reserved && !atomic_exchange(&addresses_were_reused, true))
        on_first_reuse();
}

int unload_library(void *handle, void (*on_first_reuse)(void))
{
    int saved_errno = errno;
    atomic_fetch_add(&closes_under_way, 1);
    struct census *census = map_memory(sizeof *census);
    if (census)
        next.dl_iterate_phdr(count_module, census);
    errno = saved_errno;
    int result = next.dlclose(handle);
    saved_errno = errno;
    reserve_what_is_gone(census, on_first_reuse);
    if (census)
        munmap(census, sizeof *census);
    atomic_fetch_sub(&closes_under_way, 1);
    errno = saved_errno;
    return result;
}
