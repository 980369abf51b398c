/* Finds a place for the name of each point of a scatter chart: as near to its point as can be, and
 * clear of every other name, point and interval. All positions are in pixels. */
#pragma once

#include "plots/canvas.h"

enum {
    LABEL_HEIGHT = 16
};

struct label {
    double x, y;     /* of the point */
    struct box mark; /* what is drawn there: the marker and its interval */
    double width;
    bool has_cross_hairs; /* lines through the point, from edge to edge */

    /* The outcome. */
    bool needs_leader; /* a line from the point to (leader_x, leader_y) */
    struct box box;
    double leader_x, leader_y; /* on the box's edge */
};

void place_labels(struct label *labels, size_t count, struct box area);

bool boxes_overlap(struct box a, struct box b);
