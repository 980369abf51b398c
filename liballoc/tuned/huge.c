#include "liballoc/tuned/huge.h"

#include "liballoc/base/machine.h"
#include "liballoc/base/os.h"
#include "liballoc/tuned/options.h"

/* What its small pages take on a slow machine. */
enum {
    DEAR_MICROSECONDS = 1500
};

/* The first stretch is short, as the thread may just have lost its processor. */
#define FIRST_STRETCH (8 * MIB)
#define LONGEST_STRETCH GIB
enum {
    STRETCH_GROWTH = 4
};

/* Relaxed: a lost update moves the next try a little. */
static _Atomic size_t stretch, left_of_stretch;

bool huge_pages_are_cheap(size_t bytes)
{
    size_t left = relaxed_load(&left_of_stretch);
    if (left)
        relaxed_store(&left_of_stretch, saturating_subtract(left, bytes));
    return options.huge_pages && left < bytes;
}

bool huge_page_prefault(char *start)
{
    uint64_t began = machine_rough_microseconds();
    if (!os_prefault(start, HUGE_PAGE))
        return false;
    size_t last = relaxed_load(&stretch);
    if (machine_rough_microseconds() - began < DEAR_MICROSECONDS) {
        relaxed_store(&stretch, saturating_subtract(last, HUGE_PAGE) / 2);
        return true;
    }
    size_t next = MIN(MAX(last * STRETCH_GROWTH, FIRST_STRETCH), LONGEST_STRETCH);
    relaxed_store(&stretch, next);
    relaxed_store(&left_of_stretch, next);
    return true;
}
