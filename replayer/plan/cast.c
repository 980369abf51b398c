#include "replayer/plan/cast.h"

#include "support/memory.h"

#include <stdlib.h>
#include <sys/param.h>

/* 146 years: sums of a few times cannot overflow. */
static const uint64_t latest_time = UINT64_C(1) << 62;

bool trace_has_clock(const struct trace *trace)
{
    for (uint32_t number = 1; number <= trace_image_count(trace); number++) {
        if (trace_image(trace, number)->end_time)
            return true;
    }
    return false;
}

static int by_latest_fork(const void *left, const void *right, void *context)
{
    const struct cast_member *members = context;
    uint32_t a = *(const uint32_t *)left;
    uint32_t b = *(const uint32_t *)right;
    uint64_t a_record = members[a].image->origin.fork_record;
    uint64_t b_record = members[b].image->origin.fork_record;
    if (a_record != b_record)
        return a_record < b_record ? 1 : -1;
    return a < b ? 1 : -1;
}

static void link_children(struct cast *cast)
{
    uint32_t *order = xcalloc(cast->count, sizeof *order);
    for (uint32_t i = 0; i < cast->count; i++)
        order[i] = i;
    qsort_r(order, cast->count, sizeof *order, by_latest_fork, cast->members);
    for (size_t i = 0; i < cast->count; i++) {
        struct cast_member *child = &cast->members[order[i]];
        if (child->parent == NO_PROCESS)
            continue;
        struct cast_member *parent = &cast->members[child->parent];
        child->next_sibling = parent->first_child;
        parent->first_child = order[i];
        if (child->end > (parent->heir == NO_PROCESS ? parent : &cast->members[parent->heir])->end)
            parent->heir = order[i];
    }
    free(order);
}

/* The sound part of a damaged trace can end before a fork. */
static void find_parent(struct cast *cast, uint32_t index)
{
    struct cast_member *member = &cast->members[index];
    const struct trace_origin *origin = &member->image->origin;
    if (origin->forked_from == 0 || origin->forked_from > index)
        return;
    const struct cast_member *parent = &cast->members[origin->forked_from - 1];
    if (origin->fork_record > parent->image->counts.records)
        return;
    member->parent = origin->forked_from - 1;
    member->family = parent->family;
    member->generation = parent->generation + 1;
}

static bool squeeze_past(struct cast *cast, struct error *error)
{
    const uint64_t window_over_past = 4;
    struct cast_past *past = &cast->past;
    if (past->real_length && past->real_length >= cast->duration)
        return fail_with(error, "it ended before the recording's window began");
    past->length =
        MIN(past->real_length, (cast->duration - past->real_length) / window_over_past + 1);
    for (struct cast_member *member = cast->members; member < cast->members + cast->count;
         member++) {
        member->past = *past;
        member->real_start = member->start;
        member->start = cast_squeeze(*past, member->start);
        member->end = cast_squeeze(*past, member->end);
    }
    cast->duration = cast_squeeze(*past, cast->duration);
    /* One that came before the window would leave nothing to measure. */
    if (cast->shutdown != UINT64_MAX)
        cast->shutdown =
            cast->shutdown < past->real_length ? UINT64_MAX : cast_squeeze(*past, cast->shutdown);
    return true;
}

bool cast_init(struct cast *cast, const struct trace *trace, const struct trace_image *chosen,
               bool alone, struct error *error)
{
    *cast = (struct cast){.trace = trace,
                          .count = alone ? 1 : trace_image_count(trace),
                          .shutdown = UINT64_MAX,
                          .chosen = alone ? 0 : chosen->number - 1};
    cast->members = xcalloc(cast->count, sizeof *cast->members);
    uint64_t first_start = UINT64_MAX;
    for (uint32_t i = 0; i < cast->count; i++) {
        const struct trace_image *image = alone ? chosen : trace_image(trace, i + 1);
        cast->members[i] = (struct cast_member){.image = image,
                                                .parent = NO_PROCESS,
                                                .first_child = NO_PROCESS,
                                                .next_sibling = NO_PROCESS,
                                                .family = i,
                                                .heir = NO_PROCESS};
        first_start = MIN(first_start, image->origin.start_time);
    }
    for (uint32_t i = 0; i < cast->count; i++) {
        struct cast_member *member = &cast->members[i];
        const struct trace_counts *counts = &member->image->counts;
        member->start = member->image->origin.start_time - first_start;
        if (member->start > latest_time || member->image->end_time > latest_time)
            return fail_with(error, "its clock runs for more than a century");
        member->end = member->start + member->image->end_time;
        find_parent(cast, i);
        if (member->generation > MOST_GENERATIONS)
            return fail_with(error, "its forks nest more than %d deep; --process N takes one",
                             MOST_GENERATIONS);
        cast->duration = MAX(cast->duration, member->end);
        if (member->image->shutdown_time)
            cast->shutdown =
                MIN(cast->shutdown, member->start + MIN(member->image->shutdown_time, latest_time));
        uint64_t window_start = MIN(member->image->origin.window_start, latest_time);
        if (window_start)
            cast->past.real_length = MAX(cast->past.real_length, member->start + window_start);
        cast->events += counts->events;
        cast->records += counts->records;
        cast->has_threads |= counts->threads > 1;
    }
    link_children(cast);
    return squeeze_past(cast, error);
}

void cast_free(struct cast *cast)
{
    free(cast->members);
    *cast = (struct cast){0};
}
