#include "replayer/live/live_run.h"

#include "replayer/live/sampler.h"
#include "replayer/live/starter.h"
#include "support/locate.h"
#include "support/memory.h"
#include "support/service.h"

#include <fcntl.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    BACKGROUND_SECONDS = 3, /* as long as `record` waits */
    QUOTED_BYTES = 400,
};

struct attempt {
    struct live_runner *runner;
    bool is_sampled;
    struct sampler sampler;
    double start;
};

static FILE *open_scratch_file(const struct launcher *launcher, const char *name)
{
    char *path = xasprintf("%s/%s", launcher->scratch, name);
    FILE *file = fopen(path, "w+e");
    free(path);
    return file;
}

bool live_runner_open(struct live_runner *runner, const struct live_program *program,
                      struct launcher *launcher, struct error *error)
{
    *runner = (struct live_runner){
        .program = program,
        .launcher = launcher,
        .nothing = fopen("/dev/null", "r+e"),
        .report = open_scratch_file(launcher, "report"),
        .program_errors = open_scratch_file(launcher, "program-errors"),
        .command_errors = open_scratch_file(launcher, "command-errors"),
    };
    if (!runner->nothing || !runner->report || !runner->program_errors || !runner->command_errors)
        return fail_errno(error, "cannot write in %s", launcher->scratch);
    runner->starter = locate_own_file(STARTER_PROGRAM, error);
    return runner->starter && proof_open(&runner->proof, error);
}

void live_runner_close(struct live_runner *runner)
{
    FILE *files[] = {runner->nothing, runner->report, runner->program_errors,
                     runner->command_errors};
    for (size_t i = 0; i < COUNT_OF(files); i++) {
        if (files[i])
            fclose(files[i]);
    }
    proof_close(&runner->proof);
    free(runner->starter);
    *runner = (struct live_runner){0};
}

/* A library that the program links comes ahead of libc, and its operator new ahead of the C++
 * library's, which calls malloc. So those two are preloaded too. */
static void list_words(const struct live_runner *runner, const struct preload *preload,
                       struct string_list *words)
{
    string_list_add(words, xstrdup(runner->starter));
    string_list_add(words, xasprintf("%d", fileno(runner->report)));
    string_list_add(words, xasprintf("LD_PRELOAD=%s:%s%s", runner->proof.witness,
                                     *preload->library ? preload->library : "libc.so.6",
                                     runner->program->links_allocator ? ":libstdc++.so.6" : ""));
    for (size_t i = 0; i < preload->environment_count; i++)
        string_list_add(words, xstrdup(preload->environment[i]));
    string_list_add(words, xstrdup("--"));
    for (const char *const *word = runner->program->command; *word; word++)
        string_list_add(words, xstrdup(*word));
}

static void set_up_starter(void *context)
{
    const struct live_runner *runner = context;
    fcntl(fileno(runner->report), F_SETFD, 0);
    settings_apply(runner->launcher->settings);
}

static void begin(void *context)
{
    struct attempt *attempt = context;
    launcher_settle(attempt->runner->launcher, attempt->runner->expected_bytes);
    if (attempt->is_sampled)
        sampler_begin(&attempt->sampler, &attempt->runner->proof);
    attempt->start = monotonic_seconds();
}

static double take_sample(void *context, const struct family *family)
{
    return sampler_take(&((struct attempt *)context)->sampler, family);
}

static bool empty(FILE *file)
{
    return ftruncate(fileno(file), 0) == 0 && lseek(fileno(file), 0, SEEK_SET) == 0;
}

/* An allocator says what is wrong before it aborts, and a program just before it gives up. */
static void quote_errors(FILE *errors, bool first_line, struct error *error)
{
    char text[QUOTED_BYTES] = "";
    off_t size = lseek(fileno(errors), 0, SEEK_END);
    off_t from = first_line ? 0 : MAX(0, size - (QUOTED_BYTES - 1));
    ssize_t length = pread(fileno(errors), text, sizeof text - 1, from);
    while (length > 0 && text[length - 1] == '\n')
        text[--length] = '\0';
    const char *line = first_line ? text + strspn(text, "\n") : strrchr(text, '\n');
    line = line ? line + (*line == '\n') : text;
    struct error cause = *error;
    if (*line)
        error_format(error, "%s: %.*s", cause.message, (int)strcspn(line, "\n"), line);
}

static void explain(const struct live_runner *runner, const struct service_end *end,
                    struct error *error)
{
    if (end->server_failed) {
        char *how = process_describe(&(struct process_end){.status = end->status});
        error_format(error, "%s%s", how, runner->program->load ? " before the load had ended" : "");
        free(how);
    }
    quote_errors(end->server_failed ? runner->program_errors : runner->command_errors,
                 WIFSIGNALED(end->status), error);
}

static bool serve(struct attempt *attempt, const struct allocator *allocator,
                  struct service_end *end, struct error *error)
{
    struct live_runner *runner = attempt->runner;
    const struct live_program *program = runner->program;
    if (!empty(runner->report) || !empty(runner->program_errors) || !empty(runner->command_errors))
        return fail_errno(error, "cannot write in %s", runner->launcher->scratch);
    if (program->input >= 0)
        lseek(program->input, 0, SEEK_SET);
    struct string_list words = {0};
    list_words(runner, &allocator->preload, &words);
    int nothing = fileno(runner->nothing);
    struct service_spec spec = {
        .server = {.argv = string_list_items(&words),
                   .environment = (const char *[]){"LD_PRELOAD", NULL},
                   .stdin_fd = program->input < 0 ? nothing : program->input,
                   .stdout_fd = nothing,
                   .stderr_fd = fileno(runner->program_errors),
                   .before_exec = set_up_starter,
                   .context = runner},
        .name = program->command[0],
        .prepare = program->prepare,
        .load = program->load,
        .stdin_fd = nothing,
        .stdout_fd = nothing,
        .stderr_fd = fileno(runner->command_errors),
        .timeout_seconds = runner->launcher->settings->timeout_seconds,
        .background_seconds = BACKGROUND_SECONDS,
        .before_start = begin,
        .watch = attempt->is_sampled ? take_sample : NULL,
        .context = attempt,
    };
    bool ok = service_run(&spec, end, error);
    string_list_free(&words);
    if (end->interruption)
        raise(end->interruption);
    if (!ok)
        explain(runner, end, error);
    return ok;
}

static bool read_samples(const struct attempt *attempt, double seconds,
                         struct live_figures *figures, struct error *error)
{
    const struct sampler *sampler = &attempt->sampler;
    const struct live_program *program = attempt->runner->program;
    struct stray_memory strays = sampler_strays(sampler, program->load != NULL);
    if (strays.matters)
        return fail_with(error, "%s", strays.doubt);
    if (strays.doubt)
        string_list_add(&figures->notes, xasprintf("left out of the sums: %s", strays.doubt));
    if (meter_was_blind(sampler->meter))
        string_list_add(
            &figures->notes,
            xstrdup("partly released huge pages are not counted live, which takes root"));
    figures->peak_bytes = sampler->peak_bytes;
    figures->most_processes = sampler->most_processes;
    figures->rss_bytes = MAX(figures->rss_bytes, sampler->largest_rss_bytes);
    if (sampler->sample_count > 0 && program->has_settled)
        figures->settled_bytes =
            find_settled(sampler->samples, sampler->sample_count, seconds, program->tail_seconds)
                ->bytes;
    return true;
}

static bool conclude(const struct attempt *attempt, const struct service_end *end,
                     struct live_figures *figures, struct error *error)
{
    struct live_runner *runner = attempt->runner;
    const struct live_program *program = runner->program;
    double seconds = monotonic_seconds() - attempt->start;
    struct starter_report report = {0};
    /* A starter that had to be killed has written none. */
    bool has_report = pread(fileno(runner->report), &report, sizeof report, 0) == sizeof report;
    if (end->server.has_survivor)
        return fail_with(error, "a process of %s could not be stopped", program->command[0]);
    if (end->server.was_killed)
        string_list_add(&figures->notes, xasprintf("%s ignores SIGTERM, and was killed after %d s",
                                                   program->command[0], FAMILY_GRACE_SECONDS));
    figures->wall_seconds = program->load ? seconds : (double)report.wall_ns / 1e9;
    figures->cpu_seconds = end->server.cpu_seconds;
    figures->rss_bytes = report.peak_rss_bytes;
    if (attempt->is_sampled && !read_samples(attempt, seconds, figures, error))
        return false;
    char *doubt =
        has_report ? proof_doubt_ended(&runner->proof, report.program, program->command[0]) : NULL;
    if (!doubt)
        return true;
    error_format(error, "%s", doubt);
    free(doubt);
    return false;
}

bool live_run(struct live_runner *runner, const struct allocator *allocator, bool is_sampled,
              struct live_figures *figures, struct error *error)
{
    *figures = (struct live_figures){0};
    struct attempt attempt = {.runner = runner, .is_sampled = is_sampled};
    struct service_end end;
    bool ok = proof_begin_run(&runner->proof, allocator->path, error) &&
              serve(&attempt, allocator, &end, error) && conclude(&attempt, &end, figures, error);
    sampler_free(&attempt.sampler);
    return ok;
}
