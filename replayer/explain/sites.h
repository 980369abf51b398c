/* Finds in the trace the call behind each holding, and adds the holdings up by site. Stacks of
 * different processes are one site if they end in the same code. */
#pragma once

#include "replayer/measure/inquiry.h"
#include "replayer/results/explanation.h"

struct site_list {
    struct pinning_site *items; /* those that pin anything, the worst first */
    size_t count;
    uint64_t stack_every;
    char **warnings; /* as symbolizer_warnings */
    size_t warnings_count;

    struct stack_source *sources; /* the frames' strings are theirs */
    size_t source_count, source_capacity;
};

struct site_query {
    size_t depth; /* the frames that make a site */
    size_t most;
};

/* The trace must outlive the list. Free it either way. */
bool site_list_find(struct site_list *list, const struct trace *trace,
                    const struct holdings *holdings, struct site_query query, struct error *error);
void site_list_free(struct site_list *list);
