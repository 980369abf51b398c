#include "cli/trace_set.h"

#include "cli/compare.h"
#include "cli/compare_options.h"
#include "cli/terminal.h"
#include "support/memory.h"
#include "support/output_file.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

bool trace_set_parse(struct trace_set *set, int id, const char *value, struct error *error)
{
    set->folder = id == 'o' ? value : set->folder;
    set->no_report |= id == OPTION_NO_REPORT;
    set->report.png |= id == OPTION_PNG;
    set->report.pdf |= id == OPTION_PDF;
    set->report.brief |= id == OPTION_BRIEF;
    return id != OPTION_PROCESS || parse_process(value, &set->process, error);
}

bool trace_set_check(const struct trace_set *set, const struct arguments *arguments,
                     struct error *error)
{
    if (arguments->operand_count == 0)
        return fail_with(error, "name at least one trace");
    return set->folder || fail_with(error, "name the folder for the results with -o DIR");
}

static bool is_name_taken(const struct trace_set *set, const char *name)
{
    for (size_t i = 0; i < set->count; i++) {
        if (strcmp(set->operands[i].name, name) == 0)
            return true;
    }
    return false;
}

/* The file's name without ".hrt"; where that is taken, its path; and then a number too. */
static char *name_trace(const struct trace_set *set, const char *path)
{
    char *name = xstrdup(strcmp(path, "-") == 0 ? "stdin" : basename(path));
    char *suffix = strrchr(name, '.');
    if (suffix && suffix != name && strcmp(suffix, ".hrt") == 0)
        *suffix = '\0';
    for (int attempt = 1; is_name_taken(set, name); attempt++) {
        free(name);
        name = attempt == 1 ? xstrdup(path) : xasprintf("%s (%d)", path, attempt);
    }
    return name;
}

bool trace_set_open(struct trace_set *set, const struct arguments *arguments, struct error *error)
{
    set->operands = xcalloc(arguments->operand_count, sizeof *set->operands);
    for (size_t i = 0; i < arguments->operand_count; i++) {
        struct operand *operand = &set->operands[i];
        if (!trace_input_open_whole(&operand->input, arguments->operands[i], set->process, error))
            return false;
        operand->name = name_trace(set, arguments->operands[i]);
        set->count++;
        for (uint32_t number = 1; number <= trace_image_count(operand->input.trace); number++) {
            if (!set->process || number == set->process)
                set->events += trace_image(operand->input.trace, number)->counts.events;
        }
    }
    return true;
}

bool trace_set_make_folder(const struct trace_set *set, struct error *error)
{
    return make_folders(set->folder, error) &&
           (access(set->folder, W_OK | X_OK) == 0 ||
            fail_errno(error, "cannot write to %s", set->folder));
}

bool trace_set_measure(struct trace_set *set, trace_measurer *measure, void *context)
{
    bool ok = true;
    for (struct operand *operand = set->operands; operand < set->operands + set->count; operand++) {
        char *command = quote_words(operand->input.image->origin.command);
        struct named_trace trace = {operand->name, command, operand->input.trace,
                                    operand->input.image, set->process != 0};
        struct error error;
        if (!measure(context, &trace, &error)) {
            print_failure(&error);
            ok = false;
        }
        free(command);
        trace_input_close(&operand->input);
    }
    progress_end();
    return ok;
}

/* From the stored figures, so that `report` later redraws the very same files. */
static bool draw(const struct trace_set *set, const char *path, struct error *error)
{
    struct results stored;
    bool ok = results_read(path, &stored, error) &&
              report_write(&stored, set->folder, &set->report, error);
    results_free(&stored);
    return ok;
}

bool trace_set_save(const struct trace_set *set, const struct results *results, struct error *error)
{
    char *path = xasprintf("%s/results.json", set->folder);
    bool saved = results_write(path, results, error) && (set->no_report || draw(set, path, error));
    free(path);
    return saved;
}

bool trace_set_conclude(const struct trace_set *set, const struct results *results,
                        const struct error *unsaved)
{
    fflush(stdout);
    bool ok = true;
    for (size_t i = 0; i < results->traces_count; i++)
        ok &= !print_failed_rows(&results->traces[i]);
    if (unsaved) {
        print_failure(unsaved);
        return false;
    }
    fputs(set->no_report ? "Results: " : "Report: ", stdout);
    print_text(stdout, set->folder);
    puts(set->no_report ? "/results.json" : "/report.html");
    return ok;
}

void trace_set_free(struct trace_set *set)
{
    for (size_t i = 0; i < set->count; i++) {
        trace_input_close(&set->operands[i].input);
        free(set->operands[i].name);
    }
    free(set->operands);
}
