#include "liballoc/classic/design.h"

#include "liballoc/base/conf.h"
#include "liballoc/base/lock.h"
#include "liballoc/classic/classes.h"

#define NOT_GIVEN SIZE_MAX

static const char *const design_names[] = {"first-fit", "next-fit",     "best-fit",
                                           "worst-fit", "quick-fit",    "segregated",
                                           "arenas",    "size-classes", NULL};

/* In the order of the names. */
static const struct design designs[] = {
    {FIT_FIRST, ORDER_LIFO, 1, SOURCE_SBRK, CACHE_NONE, 128 * KIB},
    {FIT_NEXT, ORDER_LIFO, 1, SOURCE_SBRK, CACHE_NONE, 128 * KIB},
    {FIT_BEST, ORDER_LIFO, 1, SOURCE_SBRK, CACHE_NONE, 128 * KIB},
    {FIT_WORST, ORDER_LIFO, 1, SOURCE_SBRK, CACHE_NONE, 128 * KIB},
    {FIT_FIRST, ORDER_LIFO, 1, SOURCE_SBRK, CACHE_QUICK, 128 * KIB},
    {FIT_SEGREGATED, ORDER_LIFO, 1, SOURCE_STATIC, CACHE_NONE, 128 * KIB},
    {FIT_FIRST, ORDER_LIFO, 8, SOURCE_MMAP, CACHE_NONE, 64 * KIB},
    {FIT_FIRST, ORDER_LIFO, 1, SOURCE_MMAP, CACHE_THREAD, LARGEST_CLASS + 1},
};

struct design design;
size_t design_wants_stats;
atomic_bool design_is_loaded;

static size_t given_or(size_t given, size_t otherwise)
{
    return given == NOT_GIVEN ? otherwise : given;
}

static struct design configured_design(void)
{
    static const char *const fits[] = {"first", "next", "best", "worst", "segregated", NULL};
    static const char *const orders[] = {"lifo", "fifo", "address", NULL};
    static const char *const sources[] = {"sbrk", "mmap", "static", NULL};
    static const char *const caches[] = {"none", "quick", "thread", NULL};
    size_t row = 0;
    struct design given = {NOT_GIVEN, NOT_GIVEN, NOT_GIVEN, NOT_GIVEN, NOT_GIVEN, NOT_GIVEN};
    const struct conf_key keys[] = {
        {"design", CONF_CHOICE, &row, .choices = design_names},
        {"fit", CONF_CHOICE, &given.fit, .choices = fits},
        {"order", CONF_CHOICE, &given.order, .choices = orders},
        {"source", CONF_CHOICE, &given.source, .choices = sources},
        {"cache", CONF_CHOICE, &given.cache, .choices = caches},
        {"arenas", CONF_COUNT, &given.arenas, .least = 1, .most = MOST_CLASSIC_ARENAS},
        {"mmap_threshold", CONF_BYTES, &given.mmap_threshold, .most = GIB},
        {"stats", CONF_SWITCH, .value = &design_wants_stats},
        {0},
    };
    conf_read((const struct conf_key *const[]){keys, NULL});
    return (struct design){
        .fit = given_or(given.fit, designs[row].fit),
        .order = given_or(given.order, designs[row].order),
        .arenas = given_or(given.arenas, designs[row].arenas),
        .source = given_or(given.source, designs[row].source),
        .cache = given_or(given.cache, designs[row].cache),
        .mmap_threshold = given_or(given.mmap_threshold, designs[row].mmap_threshold),
    };
}

void design_read(void)
{
    static struct lock lock; /* not guarded: the constructor comes here before any fork */
    lock_acquire(&lock);
    if (!atomic_load_explicit(&design_is_loaded, memory_order_relaxed)) {
        design = configured_design();
        atomic_store_explicit(&design_is_loaded, true, memory_order_release);
    }
    lock_release(&lock);
}
