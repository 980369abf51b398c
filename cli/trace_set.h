/* What `compare`, `tune` and `explain` share: their TRACE operands, and the folder for their
 * results. */
#pragma once

#include "cli/trace_input.h"
#include "plots/report.h"
#include "replayer/measure/comparison.h"

enum {
    OPTION_PROCESS = OPTION_LONG_ONLY + 100, /* clear of each command's own */
    OPTION_NO_REPORT,
    OPTION_PNG,
    OPTION_PDF,
    OPTION_BRIEF,
};

// clang-format off
#define OUTPUT_OPTION {'o', "output", "DIR", "write the results and the report here"}
#define TRACE_SET_OPTIONS                                                                          \
    {OPTION_PROCESS, "process", "N", "replay only process image N (default: all)"},                \
    {OPTION_NO_REPORT, "no-report", NULL, "write results.json alone"},                             \
    {OPTION_PNG, "png", NULL, "draw each chart as PNG too"},                                       \
    {OPTION_PDF, "pdf", NULL, "draw each chart as PDF too"},                                       \
    {OPTION_BRIEF, "brief", NULL, "report only the winners and the summary"}
// clang-format on

struct operand {
    struct trace_input input;
    char *name;
};

struct trace_set {
    const char *folder;
    uint64_t process;
    bool no_report;
    struct report_options report;

    struct operand *operands;
    size_t count;
    uint64_t events; /* that are to be replayed */
};

static inline bool is_trace_set_option(int id)
{
    return id == 'o' || id >= OPTION_PROCESS;
}

bool trace_set_parse(struct trace_set *set, int id, const char *value, struct error *error);

/* After the last option: that there are traces and a folder. */
bool trace_set_check(const struct trace_set *set, const struct arguments *arguments,
                     struct error *error);

/* All at the start, so that a mistyped last one does not come to light after an hour. */
bool trace_set_open(struct trace_set *set, const struct arguments *arguments, struct error *error);
bool trace_set_make_folder(const struct trace_set *set, struct error *error);

typedef bool trace_measurer(void *context, const struct named_trace *trace, struct error *error);

/* Prints each failure. One trace that cannot be replayed does not cost the others their results. */
bool trace_set_measure(struct trace_set *set, trace_measurer *measure, void *context);

/* Before anything is printed: a closed pipe on stdout must not cost the measurements. */
bool trace_set_save(const struct trace_set *set, const struct results *results,
                    struct error *error);

/* After the summary: prints the rows that failed, and where the files are or why they are not.
 * `unsaved` is NULL if they were saved. Returns whether all went well. */
bool trace_set_conclude(const struct trace_set *set, const struct results *results,
                        const struct error *unsaved);

void trace_set_free(struct trace_set *set);
