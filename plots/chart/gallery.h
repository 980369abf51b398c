/* The charts of one report: their names, and the run of gnuplot that draws them all. One process
 * draws every chart, as starting gnuplot costs more than a chart does. */
#pragma once

#include "plots/report.h"
#include "plots/staging.h"

struct picture {
    char *stem; /* of its files' names; unique in the gallery */
    char *title;
    char *svg; /* NULL until it is drawn */
};

struct gallery {
    struct staging *staging;
    struct picture **pictures;
    size_t count, capacity;
};

/* The picture belongs to the gallery. Its script must be staged before gallery_draw. */
struct picture *gallery_add(struct gallery *gallery, const char *stem, const char *title);

/* A format in which gnuplot fails is left out for every picture. */
bool gallery_draw(struct gallery *gallery, const struct report_options *options,
                  struct error *error);

void gallery_free(struct gallery *gallery);
