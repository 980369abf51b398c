#include "liballoc/tuned/options.h"

#include "liballoc/base/lock.h"
#include "liballoc/base/os.h"

#include <malloc.h>

/* More arenas than cores make it rare that two running threads share one. */
enum {
    ARENAS_PER_CORE = 4
};

/* Each arena ties up a little address space, which counts under `ulimit -v`. */
#define ADDRESS_SPACE_PER_ARENA (256 * MIB)

/* Below this, blocks that the program fills are better off sharing the arena's huge pages. */
#define DEFAULT_MMAP_THRESHOLD (32 * MIB)

/* Long enough for a program's next phase to reuse what the last one freed. */
enum {
    DEFAULT_PURGE_DELAY = 500,
    MOST_PURGE_DELAY = 24 * 3600 * 1000
};

struct options options = {.huge_pages = 1, .prefault = 1, .slabs = 1, .thread_cache = 1};

static void read_options(void)
{
    size_t arenas = MIN((size_t)os_core_count() * ARENAS_PER_CORE, MOST_ARENAS);
    arenas = MAX(MIN(arenas, os_address_space_limit() / ADDRESS_SPACE_PER_ARENA), 1);
    size_t mmap_threshold = DEFAULT_MMAP_THRESHOLD;
    size_t purge_delay = DEFAULT_PURGE_DELAY;
    const struct conf_key keys[] = {
        {.name = "huge_pages", .type = CONF_SWITCH, .value = &options.huge_pages},
        {.name = "prefault", .type = CONF_SWITCH, .value = &options.prefault},
        {.name = "slabs", .type = CONF_SWITCH, .value = &options.slabs},
        {.name = "thread_cache", .type = CONF_SWITCH, .value = &options.thread_cache},
        {.name = "stats", .type = CONF_SWITCH, .value = &options.stats},
        {"arenas", CONF_COUNT, &arenas, 1, MOST_ARENAS, NULL},
        {"mmap_threshold", CONF_BYTES, &mmap_threshold, LEAST_MMAP_THRESHOLD, MOST_MMAP_THRESHOLD,
         NULL},
        {"purge_delay", CONF_MILLISECONDS, &purge_delay, 0, MOST_PURGE_DELAY, NULL},
        {0},
    };
    conf_read((const struct conf_key *const[]){keys, wrapper_conf_keys, NULL});
    options.huge_pages &= os_has_usable_huge_pages();
    options.may_ask_residency = (options.huge_pages || options.prefault) && !os_is_filtered();
    options.arenas = arenas;
    options.mmap_threshold = mmap_threshold;
    options.purge_delay = purge_delay;
}

void options_load(void)
{
    /* The constructor has been here before any fork, so the lock needs no guard. */
    static struct lock lock;
    static atomic_bool loaded; /* release pairs with the acquire here */
    if (atomic_load_explicit(&loaded, memory_order_acquire))
        return;
    lock_acquire(&lock);
    if (!atomic_load_explicit(&loaded, memory_order_relaxed))
        read_options();
    atomic_store_explicit(&loaded, true, memory_order_release);
    lock_release(&lock);
}

bool options_mallopt(int parameter, int value)
{
    options_load();
    switch (parameter) {
    case M_MMAP_THRESHOLD:
        if (value < 0)
            return false;
        options.mmap_threshold = MIN(MAX((size_t)value, LEAST_MMAP_THRESHOLD), MOST_MMAP_THRESHOLD);
        return true;
    case M_MMAP_MAX:
        if (value == 0)
            options.mmap_threshold = MOST_MMAP_THRESHOLD;
        return true;
    case M_ARENA_MAX:
        if (value > 0)
            options.arenas = MIN((size_t)value, MOST_ARENAS);
        return true;
    case M_TRIM_THRESHOLD:
        if (value < 0)
            options.purge_delay = CONF_NEVER;
        return true;
    default:
        /* As glibc, which takes any parameter; the others tune parts that do not exist here. */
        return true;
    }
}
