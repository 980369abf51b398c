/* Finds a place for the name of each point of a scatter chart: as near to its point as can be, and
 * clear of every other name and point, and if possible of every line. All positions are in pixels.
 */
#pragma once

#include "plots/chart/canvas.h"

enum {
    MARKER_RADIUS = 6
};

struct label {
    double x, y; /* of the point */
    double whisker_top, whisker_bottom;
    double width, height;
    bool has_cross_hairs; /* lines through the point, from edge to edge */

    /* The outcome. */
    bool needs_leader; /* a line from the point to (leader_x, leader_y) */
    struct box box;
    double leader_x, leader_y; /* on the box's edge */
};

void place_labels(struct label *labels, size_t count, struct box area);

struct box marker_of(const struct label *label);
bool boxes_overlap(struct box a, struct box b);
