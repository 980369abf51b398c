#include "libtrace/follow/saver.h"

#include "support/memory.h"
#include "support/units.h"

#include <fcntl.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#define SUFFIX ".hrt"

/* One that no file has. The caller frees it. */
static char *dated_name(const char *output, uint64_t nanoseconds)
{
    size_t stem = strlen(output);
    if (stem > strlen(SUFFIX) && strcmp(output + stem - strlen(SUFFIX), SUFFIX) == 0)
        stem -= strlen(SUFFIX);
    time_t seconds = (time_t)(nanoseconds / 1000000000);
    char date[32];
    strftime(date, sizeof date, "%Y%m%dT%H%M%SZ", gmtime_r(&seconds, &(struct tm){0}));
    char *name = xasprintf("%.*s-%s" SUFFIX, (int)stem, output, date);
    for (unsigned serial = 2; access(name, F_OK) == 0; serial++) {
        free(name);
        name = xasprintf("%.*s-%s_%u" SUFFIX, (int)stem, output, date, serial);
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

static void remember_unasked(struct saver *saver, const char *name)
{
    char **oldest = &saver->unasked[saver->unasked_count++ % MOST_UNASKED_SAVES];
    if (*oldest)
        unlink(*oldest);
    free(*oldest);
    *oldest = xstrdup(name);
}

/* The draft's name is always the same, so that killed followers leave at most one. */
static void *save(void *context)
{
    struct saver *saver = context;
    char *draft = xasprintf("%s.part", saver->output);
    char *name = dated_name(saver->output, saver->moment.end);
    struct error error;
    struct pack_summary summary;
    bool done = write_trace(saver, draft, &summary, &error) &&
                (rename(draft, name) == 0 || fail_errno(&error, "cannot write %s", name));
    if (!done)
        unlink(draft);
    else if (!saver->was_asked)
        remember_unasked(saver, name);
    char *sentence =
        done ? xasprintf("saved %s: %s events%s", name, format_count(summary.events).text,
                         saver->was_asked ? "" : ", as a process was killed or stopped recording")
             : xasprintf("no trace was saved: %s", error.message);
    saver->say(sentence);
    free(sentence);
    free(name);
    free(draft);
    atomic_store_explicit(&saver->is_busy, false, memory_order_release);
    return NULL;
}

bool saver_is_busy(const struct saver *saver)
{
    return atomic_load_explicit(&saver->is_busy, memory_order_acquire);
}

void saver_start(struct saver *saver, struct pack_moment moment, bool was_asked)
{
    saver_wait(saver);
    saver->moment = moment;
    saver->was_asked = was_asked;
    atomic_store_explicit(&saver->is_busy, true, memory_order_relaxed);
    sigset_t all;
    sigset_t before;
    sigfillset(&all);
    pthread_sigmask(SIG_BLOCK, &all, &before);
    saver->has_thread = pthread_create(&saver->thread, NULL, save, saver) == 0;
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    if (!saver->has_thread)
        save(saver);
}

void saver_wait(struct saver *saver)
{
    if (saver->has_thread)
        pthread_join(saver->thread, NULL);
    saver->has_thread = false;
}

void saver_keep_output(const struct saver *saver, uint64_t time)
{
    char *name = dated_name(saver->output, time);
    if (link(saver->output, name) == 0) {
        char *sentence = xasprintf("saved %s, as the program was killed", name);
        saver->say(sentence);
        free(sentence);
    }
    free(name);
}

void saver_free(struct saver *saver)
{
    saver_wait(saver);
    for (size_t i = 0; i < MOST_UNASKED_SAVES; i++)
        free(saver->unasked[i]);
}
