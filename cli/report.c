#include "plots/report.h"
#include "cli/command.h"
#include "cli/terminal.h"
#include "plots/numbers.h"
#include "plots/section/outline.h"
#include "replayer/results/results.h"
#include "support/memory.h"
#include "support/output_file.h"

#include <stdlib.h>
#include <sys/stat.h>

enum {
    OPTION_PNG = OPTION_LONG_ONLY,
    OPTION_PDF,
    OPTION_BRIEF,
};

/* An operand is a results file, or the folder that compare wrote one to. */
static char *results_path(const char *operand)
{
    struct stat status;
    bool is_folder = stat(operand, &status) == 0 && S_ISDIR(status.st_mode);
    return xasprintf("%s%s", operand, is_folder ? "/results.json" : "");
}

static bool read_all(const struct arguments *arguments, struct results *merged, struct error *error)
{
    bool ok = true;
    for (size_t i = 0; ok && i < arguments->operand_count; i++) {
        progress_show("reading results", (double)i / (double)arguments->operand_count);
        char *path = results_path(arguments->operands[i]);
        struct results results;
        ok = results_read(path, &results, error);
        if (ok)
            results_merge(merged, &results);
        free(path);
    }
    progress_end();
    size_t repeats = ok ? drop_repeated_traces(merged) : 0;
    if (repeats)
        print_message("left out %zu result%s given more than once", repeats, plural(repeats));
    return ok;
}

static bool is_same_file(const char *a, const char *b)
{
    struct stat first;
    struct stat second;
    return stat(a, &first) == 0 && stat(b, &second) == 0 && first.st_dev == second.st_dev &&
           first.st_ino == second.st_ino;
}

/* A report that is redrawn in its own folder leaves its measurements untouched. */
static bool save_results(const struct arguments *arguments, const struct results *results,
                         const char *folder, struct error *error)
{
    char *source = results_path(arguments->operands[0]);
    char *path = xasprintf("%s/results.json", folder);
    bool is_there = arguments->operand_count == 1 && is_same_file(source, path);
    bool saved = is_there || results_write(path, results, error);
    free(source);
    free(path);
    return saved;
}

static int run(struct arguments *arguments)
{
    const char *folder = NULL;
    struct report_options options = {0};
    for (int option; (option = next_option(arguments));) {
        folder = option == 'o' ? arguments->value : folder;
        options.png |= option == OPTION_PNG;
        options.pdf |= option == OPTION_PDF;
        options.brief |= option == OPTION_BRIEF;
    }
    if (!folder)
        return usage_error(arguments, "name the report's folder with -o DIR");
    if (arguments->operand_count == 0)
        return usage_error(arguments, "name at least one results.json");

    struct results results = {0};
    struct error error;
    bool ok = read_all(arguments, &results, &error) && make_folders(folder, &error) &&
              save_results(arguments, &results, folder, &error) &&
              report_write(&results, folder, &options, &error);
    results_free(&results);
    if (!ok)
        return print_failure(&error);
    print_text(stdout, folder);
    puts("/report.html");
    return STATUS_DONE;
}

const struct command report_command = {
    .name = "report",
    .summary = "redraw a report from its results, or merge many into one",
    .usage = "[OPTION]... -o DIR RESULTS.json...",
    .description =
        "Writes report.html, report.md, results.csv, latency.csv and the charts from stored\n"
        "results alone; it needs neither the traces nor the allocators. Several results are\n"
        "merged into DIR/results.json, with hosts kept apart. A folder stands for the\n"
        "results.json in it. Prints the path of report.html.",
    .options =
        (const struct option_spec[]){
            {'o', "output", "DIR", "write the report here, replacing an earlier one"},
            {OPTION_PNG, "png", NULL, "draw each chart as PNG too"},
            {OPTION_PDF, "pdf", NULL, "draw each chart as PDF too"},
            {OPTION_BRIEF, "brief", NULL, "only the winners and the summary, for many traces"},
            {0},
        },
    .examples = "heapreplay report --png -o out out/results.json\n"
                "heapreplay report --brief -o all runs/*/results.json",
    .run = run,
};
