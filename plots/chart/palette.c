#include "plots/chart/palette.h"

#include "support/memory.h"

#include <stdlib.h>
#include <string.h>

static const char *const common_names[] = {"glibc", "liballoc", "jemalloc", "mimalloc", "tcmalloc"};

/* From Okabe and Ito's and Paul Tol's colour-blind safe sets, without those that fade on white. */
static const uint32_t colours[] = {
    0x404040, 0x0072b2, 0xe69f00, 0x009e73, 0xcc79a7, 0xd55e00, 0x56b4e9, 0x332288, 0x999933,
    0x882255, 0x44aa99, 0xee6677, 0x117733, 0xaa4499, 0x997700, 0x6699cc, 0x663333,
};

/* Filled shapes first. No plus sign: it vanishes on a line. The lists' lengths share no factor, so
 * a look repeats only after hundreds of allocators. */
static const int markers[] = {5, 7, 9, 13, 11, 6, 4, 8, 12, 10, 2, 15, 3};

/* A panel holds the baseline, which is mostly glibc, and four others, whose dashes then differ. */
static const char glibc_dash[] = "(14,5)";
static const char *const dashes[] = {"(10,3,2,3,2,3)", "solid", "(2,3)", "(12,4,2,4)", "(6,4)"};

static size_t index_of(const char *const *names, size_t count, const char *name)
{
    size_t i = 0;
    while (i < count && strcmp(names[i], name) != 0)
        i++;
    return i;
}

struct look palette_look(struct palette *palette, const char *allocator)
{
    size_t index = index_of(common_names, COUNT_OF(common_names), allocator);
    if (index == COUNT_OF(common_names)) {
        size_t other = index_of(palette->names, palette->count, allocator);
        if (other == palette->count) {
            palette->names = xgrow(palette->names, &palette->capacity, other + 1, sizeof(char *));
            palette->names[palette->count++] = allocator;
        }
        index += other;
    }
    return (struct look){
        colours[index % COUNT_OF(colours)],
        markers[index % COUNT_OF(markers)],
        index == 0 ? glibc_dash : dashes[index % COUNT_OF(dashes)],
    };
}

void palette_free(struct palette *palette)
{
    free(palette->names);
    *palette = (struct palette){0};
}
