/* How each allocator looks. A name keeps its colour, marker and dash throughout a report, and the
 * five common allocators keep theirs in every report. The marker and the dash tell allocators apart
 * without the colour: in grey, and to the colour-blind. */
#pragma once

#include <stddef.h>
#include <stdint.h>

struct look {
    uint32_t colour;  /* 0xRRGGBB */
    int marker;       /* gnuplot's point type */
    const char *dash; /* gnuplot's dash type */
};

/* Zero is an empty palette. It keeps the names it is given, without copying them. */
struct palette {
    const char **names;
    size_t count, capacity;
};

struct look palette_look(struct palette *palette, const char *allocator);
void palette_free(struct palette *palette);
