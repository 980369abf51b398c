#include "libtrace/format/coverage.h"

void trace_coverage_find(struct trace_coverage *coverage, const struct trace *trace)
{
    *coverage = (struct trace_coverage){.processes = trace_image_count(trace)};
}

void trace_coverage_free(struct trace_coverage *coverage)
{
    string_list_free(&coverage->gaps);
}
