#include "plots/chart/labels.h"

#include <math.h>

/* In pixels. */
#define NEAREST 9
#define DISTANCE_STEP 11
#define CLEARANCE 3

enum {
    DIRECTIONS = 24,
    DISTANCES = 22,
    PASSES = 3, /* later passes move a label that an earlier one put in another's way */
    LEADER_SAMPLES = 24,
};

/* Costs, in pixels of distance that avoiding each is worth. */
static const double overlap_cost = 10000, crossing_cost = 150, ambiguity_cost = 40,
                    struck_cost = 35, leader_cost = 10;

bool boxes_overlap(struct box a, struct box b)
{
    return a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom;
}

static struct box grown(struct box box, double by)
{
    return (struct box){box.left - by, box.top - by, box.right + by, box.bottom + by};
}

struct box marker_of(const struct label *label)
{
    return grown((struct box){label->x, label->y, label->x, label->y}, MARKER_RADIUS);
}

static bool leader_crosses(const struct label *label, struct box box)
{
    struct box extent = {fmin(label->x, label->leader_x), fmin(label->y, label->leader_y),
                         fmax(label->x, label->leader_x), fmax(label->y, label->leader_y)};
    if (!label->needs_leader || !boxes_overlap(extent, box))
        return false;
    for (int i = 1; i <= LEADER_SAMPLES; i++) {
        double x = label->x + (label->leader_x - label->x) * i / (double)LEADER_SAMPLES;
        double y = label->y + (label->leader_y - label->y) * i / (double)LEADER_SAMPLES;
        if (boxes_overlap((struct box){x, y, x, y}, box))
            return true;
    }
    return false;
}

static double side_of_leader(const struct label *label, double x, double y)
{
    return (label->leader_x - label->x) * (y - label->y) -
           (label->leader_y - label->y) * (x - label->x);
}

static bool straddles(const struct label *label, const struct label *other)
{
    return side_of_leader(label, other->x, other->y) *
               side_of_leader(label, other->leader_x, other->leader_y) <
           0;
}

static bool leaders_cross(const struct label *a, const struct label *b)
{
    return a->needs_leader && b->needs_leader && straddles(a, b) && straddles(b, a);
}

static struct label moved(struct label label, int direction, double distance)
{
    double angle = 2 * M_PI * direction / (double)DIRECTIONS;
    label.leader_x = label.x + distance * cos(angle);
    label.leader_y = label.y + distance * sin(angle);
    label.needs_leader = distance > NEAREST;
    /* The box lies beyond that spot: beside it, or centred on it when straight above or below. */
    bool is_vertical = direction % (DIRECTIONS / 2) == DIRECTIONS / 4;
    double left = label.leader_x - label.width * (is_vertical ? 0.5 : cos(angle) < 0);
    double top = label.leader_y + label.height * (sin(angle) - 1) / 2;
    label.box = (struct box){left, top, left + label.width, top + label.height};
    return label;
}

static double cost_of_marks(const struct label *label, const struct label *point)
{
    const struct box *box = &label->box;
    struct box whisker = {point->x, point->whisker_top, point->x, point->whisker_bottom};
    double cost = overlap_cost * boxes_overlap(*box, marker_of(point)) +
                  struck_cost * boxes_overlap(*box, whisker);
    if (!point->has_cross_hairs)
        return cost;
    return cost + struck_cost * (box->top + 2 < point->y && point->y < box->bottom - 2) +
           leader_cost * (box->left < point->x && point->x < box->right);
}

static double cost_beside(const struct label *label, const struct label *other)
{
    double cost = ambiguity_cost * leader_crosses(label, marker_of(other));
    /* Without a leader, a name that touches another point could be that point's. */
    if (!label->needs_leader && boxes_overlap(grown(label->box, NEAREST), marker_of(other)))
        cost += ambiguity_cost;
    if (other->box.right == other->box.left) /* not placed yet */
        return cost;
    return cost + overlap_cost * boxes_overlap(grown(label->box, CLEARANCE), other->box) +
           crossing_cost * (leader_crosses(label, other->box) + leader_crosses(other, label->box) +
                            leaders_cross(label, other));
}

static double cost_of(const struct label *label, const struct label *labels, size_t count,
                      size_t own, struct box area)
{
    bool is_inside = label->box.left >= area.left && label->box.right <= area.right &&
                     label->box.top >= area.top && label->box.bottom <= area.bottom;
    double cost = 2 * overlap_cost * !is_inside + leader_cost * label->needs_leader;
    for (size_t i = 0; i < count; i++)
        cost += cost_of_marks(label, &labels[i]) + (i == own ? 0 : cost_beside(label, &labels[i]));
    return cost;
}

static void place(struct label *labels, size_t count, size_t own, struct box area)
{
    double least = INFINITY;
    for (int step = 0; step < DISTANCES; step++) {
        double distance = NEAREST + DISTANCE_STEP * step;
        for (int direction = 0; direction < DIRECTIONS && distance < least; direction++) {
            struct label candidate = moved(labels[own], direction, distance);
            /* Level with the point reads best. */
            double cost = distance + 3 * fabs(candidate.leader_y - candidate.y) / distance +
                          cost_of(&candidate, labels, count, own, area);
            if (cost < least - 0.01) {
                least = cost;
                labels[own] = candidate;
            }
        }
    }
}

void place_labels(struct label *labels, size_t count, struct box area)
{
    for (size_t i = 0; i < count; i++)
        labels[i].box = (struct box){0};
    for (int pass = 0; pass < PASSES; pass++) {
        for (size_t i = 0; i < count; i++)
            place(labels, count, i, area);
    }
}
