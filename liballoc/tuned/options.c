#include "liballoc/tuned/options.h"

#include "liballoc/base/machine.h"
#include "liballoc/base/os.h"

#include <malloc.h>

/* More arenas than cores make it rare that two running threads share one. */
enum {
    ARENAS_PER_CORE = 2
};

/* Each arena ties up a little address space, which counts under `ulimit -v`. */
#define ADDRESS_SPACE_PER_ARENA (256 * MIB)

/* Below this, blocks that the program fills are better off sharing the arena's huge pages. */
#define DEFAULT_MMAP_THRESHOLD (32 * MIB)

/* In a mapping of its own a block costs nothing if untouched, and leaves no gap when freed. */
#define DEFAULT_MAY_MAP_FROM MIB

/* Far below the kernel's usual limit of 65,530 mappings. Past it, large blocks go in the arenas. */
enum {
    MOST_MAPPINGS = 4096
};

/* Long enough for a program's next phase to reuse what the last one freed. */
enum {
    DEFAULT_PURGE_DELAY = 500,
    MOST_PURGE_DELAY = 24 * 3600 * 1000
};

/* Whoever names a longer delay wants freed memory to wait for it. */
#define PATIENCE_WITH_DELAY (128 * MIB)

struct options options = {
    .huge_pages = 1, .prefault = 1, .slabs = 1, .thread_cache = 1, .background = 1};

static void read_options(void)
{
    unsigned node_count = machine_node_count();
    options.node_count = node_count ? node_count : 2; /* in doubt, threads watch their node */
    options.page_size = os_page_size();
    options.secret = machine_random_seed() | (uintptr_t)1 << 63; /* as no pointer has */
    size_t arenas = (size_t)machine_core_count() * ARENAS_PER_CORE;
    arenas = MIN(MAX(arenas, node_count), MOST_ARENAS);
    arenas = MAX(MIN(arenas, os_address_space_limit() / ADDRESS_SPACE_PER_ARENA), 1);
    options.arenas = arenas;
    options.mmap_threshold = DEFAULT_MMAP_THRESHOLD;
    size_t mmap_threshold = DEFAULT_MMAP_THRESHOLD;
    size_t purge_delay = DEFAULT_PURGE_DELAY;
    const struct conf_key keys[] = {
        {.name = "huge_pages", .type = CONF_SWITCH, .value = &options.huge_pages},
        {.name = "prefault", .type = CONF_SWITCH, .value = &options.prefault},
        {.name = "slabs", .type = CONF_SWITCH, .value = &options.slabs},
        {.name = "thread_cache", .type = CONF_SWITCH, .value = &options.thread_cache},
        {.name = "background", .type = CONF_SWITCH, .value = &options.background},
        {.name = "stats", .type = CONF_SWITCH, .value = &options.stats},
        {"arenas", CONF_COUNT, &arenas, 1, MOST_ARENAS, NULL},
        {"mmap_threshold", CONF_BYTES, &mmap_threshold, LEAST_MMAP_THRESHOLD, MOST_MMAP_THRESHOLD,
         NULL},
        {"purge_delay", CONF_MILLISECONDS, &purge_delay, 0, MOST_PURGE_DELAY, NULL},
        {0},
    };
    conf_read((const struct conf_key *const[]){keys, wrapper_conf_keys, NULL});
    options.huge_pages &= os_has_usable_huge_pages();
    options.arenas = arenas;
    options.mmap_threshold = mmap_threshold;
    options.may_map_from = DEFAULT_MAY_MAP_FROM;
    options.most_mappings = MOST_MAPPINGS;
    options.purge_delay = purge_delay;
    options.configured_delay = purge_delay == CONF_NEVER ? DEFAULT_PURGE_DELAY : purge_delay;
    options.patience = purge_delay > DEFAULT_PURGE_DELAY ? PATIENCE_WITH_DELAY : 0;
    options.never_purges = purge_delay == CONF_NEVER;
}

void options_load(void)
{
    /* The constructor has been here before any fork, so the lock needs no guard. */
    static struct lock lock;
    static atomic_bool loaded;           /* release pairs with the acquire here */
    static THREAD_LOCAL bool is_loading; /* a warning goes through libc, and may come back here */
    if (atomic_load_explicit(&loaded, memory_order_acquire) || is_loading)
        return;
    is_loading = true;
    lock_acquire(&lock);
    if (!atomic_load_explicit(&loaded, memory_order_relaxed))
        read_options();
    atomic_store_explicit(&loaded, true, memory_order_release);
    lock_release(&lock);
    is_loading = false;
}

bool options_mallopt(int parameter, int value)
{
    options_load();
    switch (parameter) {
    case M_MMAP_THRESHOLD:
        if (value < 0)
            return false;
        options.mmap_threshold = MIN(MAX((size_t)value, LEAST_MMAP_THRESHOLD), MOST_MMAP_THRESHOLD);
        options.may_map_from = options.mmap_threshold;
        return true;
    case M_MMAP_MAX:
        options.most_mappings = MIN((size_t)MAX(value, 0), MOST_MAPPINGS);
        return true;
    case M_ARENA_MAX:
        if (value > 0)
            options.arenas = MIN((size_t)value, MOST_ARENAS);
        return true;
    case M_TRIM_THRESHOLD:
        options.purge_delay =
            value < 0 || options.never_purges ? CONF_NEVER : options.configured_delay;
        return true;
    default:
        /* As glibc, which takes any parameter; the others tune parts that do not exist here. */
        return true;
    }
}
