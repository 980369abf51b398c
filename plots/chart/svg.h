/* Shrinks gnuplot's SVG to about a quarter without changing the picture: it repeats every default
 * on every element, and leaves several empty groups per tick. */
#pragma once

#include <stdbool.h>
#include <stdio.h>

/* False if the document is cut short. */
bool svg_write_compact(FILE *out, const char *svg);
