#include "libtrace/follow/saver.h"

#include "support/bytes.h"
#include "support/memory.h"
#include "support/units.h"

#include <errno.h>
#include <fcntl.h>
#include <glob.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#define SUFFIX ".hrt"
#define UNASKED_SUFFIX "_auto" SUFFIX
#define UNASKED_REASON ", as a process was killed or stopped recording"
#define DATE_PATTERN "-[0-9][0-9][0-9][0-9][0-9][0-9][0-9][0-9]T[0-9][0-9][0-9][0-9][0-9][0-9]Z"

enum {
    /* So that a service that keeps crashing cannot fill the disk, however many followers see it. */
    MOST_UNASKED_SAVES = 8
};

static size_t stem_length(const char *output)
{
    size_t length = strlen(output);
    bool has_suffix =
        length > strlen(SUFFIX) && strcmp(output + length - strlen(SUFFIX), SUFFIX) == 0;
    return has_suffix ? length - strlen(SUFFIX) : length;
}

/* One that no file has. The caller frees it. */
static char *dated_name(const char *output, uint64_t nanoseconds, bool was_asked)
{
    size_t stem = stem_length(output);
    const char *suffix = was_asked ? SUFFIX : UNASKED_SUFFIX;
    time_t seconds = (time_t)(nanoseconds / 1000000000);
    char date[32];
    strftime(date, sizeof date, "%Y%m%dT%H%M%SZ", gmtime_r(&seconds, &(struct tm){0}));
    char *name = xasprintf("%.*s-%s%s", (int)stem, output, date, suffix);
    for (unsigned serial = 2; access(name, F_OK) == 0; serial++) {
        free(name);
        name = xasprintf("%.*s-%s_%u%s", (int)stem, output, date, serial, suffix);
    }
    return name;
}

static void ignore_progress(double fraction)
{
    (void)fraction;
}

static bool write_trace(const struct saver *saver, const char *path, struct pack_summary *summary,
                        struct error *error)
{
    unlink(path);
    int file = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    FILE *stream = file >= 0 ? fdopen(file, "w") : NULL;
    if (!stream)
        return fail_errno(error, "cannot write %s", path);
    struct trace_writer *writer = trace_writer_on_stream(stream);
    struct pack_listener listener = {ignore_progress, saver->say};
    bool done =
        pack_followed_spool(saver->spool, &saver->moment, writer, &listener, summary, error);
    if (done)
        done = trace_writer_commit(writer, error);
    else
        trace_writer_discard(writer);
    return fclose(stream) == 0 ? done : done && fail_errno(error, "cannot write %s", path);
}

/* Never `newest`, even if the clock was set back. */
static void remove_oldest_unasked(const char *output, const char *newest)
{
    struct buffer pattern = {0};
    for (size_t i = 0; i < stem_length(output); i++) {
        if (strchr("*?[\\", output[i]))
            buffer_put_bytes(&pattern, "\\", 1);
        buffer_put_bytes(&pattern, &output[i], 1);
    }
    static const char rest[] = DATE_PATTERN "*" UNASKED_SUFFIX;
    buffer_put_bytes(&pattern, rest, sizeof rest);
    glob_t found = {0};
    glob((const char *)pattern.data, 0, NULL, &found);
    for (size_t i = 0; i + MOST_UNASKED_SAVES < found.gl_pathc; i++) {
        if (strcmp(found.gl_pathv[i], newest) != 0)
            unlink(found.gl_pathv[i]);
    }
    globfree(&found);
    buffer_free(&pattern);
}

/* The draft's name is always the same, so that killed followers leave at most one. */
static void save(void *context)
{
    struct saver *saver = context;
    char *draft = xasprintf("%s.part", saver->output);
    char *name = dated_name(saver->output, saver->moment.end, saver->was_asked);
    struct error error;
    struct pack_summary summary;
    bool done = write_trace(saver, draft, &summary, &error) &&
                (rename(draft, name) == 0 || fail_errno(&error, "cannot write %s", name));
    if (!done)
        unlink(draft);
    else if (!saver->was_asked)
        remove_oldest_unasked(saver->output, name);
    char *sentence =
        done ? xasprintf("saved %s: %s events%s", name, format_count(summary.events).text,
                         saver->was_asked ? "" : UNASKED_REASON)
             : xasprintf("no trace was saved: %s", error.message);
    saver->say(sentence);
    free(sentence);
    free(name);
    free(draft);
}

void saver_start(struct saver *saver, struct pack_moment moment, bool was_asked)
{
    saver->moment = moment;
    saver->was_asked = was_asked;
    side_thread_start(&saver->side, save, saver);
}

void saver_keep_output(const struct saver *saver, uint64_t time)
{
    char *name = dated_name(saver->output, time, false);
    bool done = link(saver->output, name) == 0;
    char *sentence =
        done ? xasprintf("saved %s" UNASKED_REASON, name)
             : xasprintf("no dated trace was saved: cannot make %s: %s", name, strerror(errno));
    saver->say(sentence);
    if (done)
        remove_oldest_unasked(saver->output, name);
    free(sentence);
    free(name);
}
