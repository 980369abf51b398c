/* What a trace lacks of the program that it was taken from, and whether that could change a verdict
 * on the whole recording. */
#pragma once

#include "libtrace/format/reader.h"
#include "support/string_list.h"

struct trace_coverage {
    uint64_t processes;      /* images in the trace, plus processes known to be missing */
    struct string_list gaps; /* whole sentences; empty if there is no gap */
    bool undermines_memory, undermines_time;
};

void trace_coverage_find(struct trace_coverage *coverage, const struct trace *trace);
void trace_coverage_free(struct trace_coverage *coverage);

/* A sentence on which verdicts are lost, or NULL if none is. */
const char *trace_coverage_consequence(const struct trace_coverage *coverage);
