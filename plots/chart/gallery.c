#include "plots/chart/gallery.h"

#include "plots/chart/svg.h"
#include "support/memory.h"
#include "support/process.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* Hidden, so that they are not published. */
#define DRIVER ".draw.gp"
#define LOG ".gnuplot.log"

/* Hundreds of times what a chart takes; it only ends a gnuplot that hangs. */
static const double base_timeout_seconds = 60, timeout_seconds_per_chart = 5;

static bool is_taken(const struct gallery *gallery, const char *stem)
{
    for (size_t i = 0; i < gallery->count; i++) {
        if (strcmp(gallery->pictures[i]->stem, stem) == 0)
            return true;
    }
    return false;
}

struct picture *gallery_add(struct gallery *gallery, const char *stem, const char *title)
{
    struct picture *picture = xcalloc(1, sizeof *picture);
    *picture = (struct picture){.stem = xstrdup(stem), .title = xstrdup(title)};
    for (unsigned number = 2; is_taken(gallery, picture->stem); number++) {
        free(picture->stem);
        picture->stem = xasprintf("%s-%u", stem, number);
    }
    gallery->pictures =
        xgrow(gallery->pictures, &gallery->capacity, gallery->count + 1, sizeof(struct picture *));
    return gallery->pictures[gallery->count++] = picture;
}

static void stage_driver(const struct gallery *gallery, const char *format)
{
    struct text_buffer driver;
    FILE *out = text_buffer_open(&driver);
    for (size_t i = 0; i < gallery->count; i++)
        fprintf(out, "reset; format = '%s'; load '%s.gp'\n", format, gallery->pictures[i]->stem);
    staging_put(gallery->staging, DRIVER, "", &driver);
}

/* gnuplot's last line names the script, the line and the fault. */
static bool fail_with_log(const struct gallery *gallery, const struct process_end *end,
                          struct error *error)
{
    char *how = process_describe(end);
    char *log = staging_get(gallery->staging, LOG, "");
    const char *last = NULL;
    char *rest = NULL;
    for (char *line = log ? strtok_r(log, "\n", &rest) : NULL; line;
         line = strtok_r(NULL, "\n", &rest))
        last = line + strspn(line, " \t");
    error_format(error, "gnuplot %s%s%.300s", how, last ? ": " : "", last ? last : "");
    free(how);
    free(log);
    return false;
}

static bool run_gnuplot(const struct gallery *gallery, int log, struct error *error)
{
    /* The user's start-up file and default terminal must not change a report. */
    const struct process_spec spec = {
        .argv = (const char *[]){"gnuplot", "--default-settings", DRIVER, NULL},
        .environment = (const char *[]){"GNUTERM=unknown", "LC_ALL=C.UTF-8", NULL},
        .folder = gallery->staging->folder,
        .stdout_fd = log,
        .stderr_fd = log,
    };
    pid_t child;
    if (!process_start(&spec, &child, error))
        return errno == ENOENT &&
               fail_with(error, "gnuplot is not installed (Debian's package is gnuplot-nox)");
    struct process_end end = process_wait(child, base_timeout_seconds + timeout_seconds_per_chart *
                                                                            (double)gallery->count);
    return process_succeeded(&end) || fail_with_log(gallery, &end, error);
}

static bool draw_as(const struct gallery *gallery, const char *format, struct error *error)
{
    stage_driver(gallery, format);
    if (gallery->staging->failed)
        return fail_with(error, "%s", gallery->staging->failure.message);
    char *path = xasprintf("%s/" LOG, gallery->staging->folder);
    int log = open(path, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);
    free(path);
    if (log < 0)
        return fail_errno(error, "cannot keep gnuplot's messages");
    bool ran = run_gnuplot(gallery, log, error);
    close(log);
    return ran;
}

static bool collect_svg(struct staging *staging, struct picture *picture, struct error *error)
{
    char *drawn = staging_get(staging, picture->stem, ".svg");
    struct text_buffer compact;
    bool is_whole = svg_write_compact(text_buffer_open(&compact), drawn ? drawn : "");
    free(drawn);
    fflush(compact.stream);
    picture->svg = xstrdup(compact.bytes);
    staging_put(staging, picture->stem, ".svg", &compact);
    return is_whole || fail_with(error, "gnuplot did not finish %s.svg", picture->stem);
}

/* Neither what a failed gnuplot leaves, nor a picture of earlier results under the same name. */
static void withdraw_all(const struct gallery *gallery, const char *ending)
{
    for (size_t i = 0; i < gallery->count; i++)
        staging_withdraw(gallery->staging, gallery->pictures[i]->stem, ending);
}

static bool draw_svg(struct gallery *gallery, struct error *error)
{
    bool drawn = draw_as(gallery, "svg", error);
    for (size_t i = 0; drawn && i < gallery->count; i++)
        drawn = collect_svg(gallery->staging, gallery->pictures[i], error);
    for (size_t i = 0; !drawn && i < gallery->count; i++) {
        free(gallery->pictures[i]->svg);
        gallery->pictures[i]->svg = NULL;
    }
    if (!drawn)
        withdraw_all(gallery, ".svg");
    return drawn;
}

bool gallery_draw(struct gallery *gallery, const struct report_options *options,
                  struct error *error)
{
    if (gallery->count == 0)
        return true;
    /* SVG first: the pages then have their charts even where gnuplot was built without cairo. */
    bool drawn = draw_svg(gallery, error);
    drawn = drawn && (!options->png || draw_as(gallery, "png", error));
    if (!drawn || !options->png)
        withdraw_all(gallery, ".png");
    drawn = drawn && (!options->pdf || draw_as(gallery, "pdf", error));
    if (!drawn || !options->pdf)
        withdraw_all(gallery, ".pdf");
    return drawn;
}

void gallery_free(struct gallery *gallery)
{
    for (size_t i = 0; i < gallery->count; i++) {
        free(gallery->pictures[i]->stem);
        free(gallery->pictures[i]->title);
        free(gallery->pictures[i]->svg);
        free(gallery->pictures[i]);
    }
    free(gallery->pictures);
    *gallery = (struct gallery){0};
}
