#include "libtrace/import/log_reader.h"

#include "libtrace/import/lines.h"
#include "libtrace/import/log.h"
#include "support/memory.h"
#include "support/units.h"

#include <stdlib.h>

enum {
    /* A text with fewer lines of a format, and under this share of them, only quotes a log. */
    CONVINCING_LINES = 8,
    CONVINCING_ONE_IN = 4,
    PROGRESS_LINES = 1 << 16,
    EXCERPT_LENGTH = 60,
};

const char *const import_format_names[] = {"android", "heaptrack", "logalloc", "mtrace",
                                           "rep",     "valgrind",  NULL};
static const struct log_format *const formats[] = {
    &android_format, &heaptrack_format, &logalloc_format,
    &mtrace_format,  &rep_format,       &valgrind_format,
};

struct skipped_lines {
    uint64_t count, first;
    char excerpt[EXCERPT_LENGTH + 1];
};

struct reading {
    struct import *import;
    const struct log_format *format;
    void *state;
    struct lines lines;
    struct log log;
    bool has_begun; /* a line has been read */
    struct skipped_lines title, unreadable, foreign;
};

/* How many lines of the sample speak for the format; 0 if too few do. */
static uint64_t score(const struct log_format *format, const struct lines *lines)
{
    void *state = xcalloc(1, format->state_size);
    uint64_t total = 0;
    uint64_t recognised = 0;
    for (struct text sample = lines_sample(lines); text_length(sample) > 0;) {
        struct text line = lines_take_from_sample(lines, &sample);
        total += text_length(line) > 0;
        recognised += text_length(line) > 0 && format->recognises(state, line);
    }
    free(state);
    return recognised >= CONVINCING_LINES || recognised * CONVINCING_ONE_IN >= total ? recognised
                                                                                     : 0;
}

static const struct log_format *choose_format(const char *name, const struct lines *lines)
{
    const struct log_format *best = NULL;
    uint64_t best_score = 0;
    for (size_t i = 0; i < COUNT_OF(formats); i++) {
        uint64_t points = name ? strcmp(name, formats[i]->name) == 0 : score(formats[i], lines);
        if (points > best_score) {
            best = formats[i];
            best_score = points;
        }
    }
    return best;
}

static void skip_line(struct skipped_lines *skipped, uint64_t number, struct text line)
{
    if (skipped->count++ > 0)
        return;
    skipped->first = number;
    for (size_t i = 0; i < EXCERPT_LENGTH && i < text_length(line); i++)
        skipped->excerpt[i] =
            (char)(line.next[i] >= ' ' && line.next[i] <= '~' ? line.next[i] : '?');
}

static void warn_of_last_line(struct reading *reading, bool was_read)
{
    string_list_add(&reading->import->warnings,
                    xasprintf(was_read ? "line %s, the last, has no line end; it is taken as whole"
                                       : "line %s, the last, is cut off, and is left out",
                              format_count(reading->lines.number).text));
}

static bool read_line(struct reading *reading, struct text line, struct error *error)
{
    struct log *log = &reading->log;
    uint64_t number = reading->lines.number;
    uint64_t calls_before = log->calls;
    log->line_is_unterminated = reading->lines.is_unterminated;
    /* Cut in transit, the last line has no claim to be whole. */
    enum line_result result = log->line_is_unterminated && source_is_cut(reading->lines.source)
                                  ? LINE_UNREADABLE
                                  : reading->format->read_line(reading->state, log, line);
    if (result == LINE_FAILED)
        return fail_within(error, "line %s", format_count(number).text);
    if (log->line_is_unterminated && (result != LINE_READ || log->calls > calls_before))
        warn_of_last_line(reading, result == LINE_READ);
    else if (result != LINE_READ && !reading->has_begun)
        skip_line(&reading->title, number, line);
    else if (result != LINE_READ)
        skip_line(result == LINE_FOREIGN ? &reading->foreign : &reading->unreadable, number, line);
    reading->has_begun |= result == LINE_READ;
    return true;
}

static bool read_lines(struct reading *reading, struct error *error)
{
    struct lines *lines = &reading->lines;
    uint64_t calls = 0;
    uint64_t bytes_at_last_call = 0;
    for (;;) {
        struct text line;
        if (!lines_read(lines, &line, error))
            return false;
        if (!line.next)
            return true;
        if (text_length(line) > 0 && !read_line(reading, line, error))
            return false;
        if (reading->log.calls > calls) {
            calls = reading->log.calls;
            bytes_at_last_call = lines->bytes;
        } else if (lines->bytes - bytes_at_last_call > LOG_MAX_GAP) {
            return fail_with(error, "line %s: more than the limit of %s of text without a call",
                             format_count(lines->number).text, format_bytes(LOG_MAX_GAP).text);
        }
        if (lines->number % PROGRESS_LINES == 0 && reading->import->show_progress)
            reading->import->show_progress("importing", source_progress(lines->source));
    }
}

static void warn_of(struct reading *reading, const struct skipped_lines *skipped, const char *what)
{
    if (skipped->count == 0)
        return;
    bool is_one = skipped->count == 1;
    string_list_add(&reading->import->warnings,
                    xasprintf("skipped %s %s %s, %s line %s: '%s'",
                              format_count(skipped->count).text, what, is_one ? "line" : "lines",
                              is_one ? "at" : "the first at", format_count(skipped->first).text,
                              skipped->excerpt));
}

static bool finish(struct reading *reading, struct error *error)
{
    struct import *import = reading->import;
    struct log *log = &reading->log;
    bool is_cut = source_is_cut(reading->lines.source);
    if (log->calls == 0)
        return fail_with(error, "read as %s, it holds no allocation calls%s", log->format,
                         is_cut ? " before it is cut off" : "");
    if (is_cut && !log->incomplete)
        log->incomplete = xstrdup("the compressed log is cut off");
    if (log->incomplete)
        string_list_add(&import->warnings, xstrdup(log->incomplete));
    warn_of(reading, &reading->title, "title");
    warn_of(reading, &reading->foreign, "foreign");
    warn_of(reading, &reading->unreadable, "unreadable");
    for (size_t i = 0; i < log->notes.count; i++)
        string_list_add(&import->notes, xstrdup(log->notes.items[i]));
    if (reading->unreadable.count)
        log_note(log, "unreadable lines left out: %s, from line %s on",
                 format_count(reading->unreadable.count).text,
                 format_count(reading->unreadable.first).text);
    import->images = log->image_count;
    return log_finish(log, &import->events);
}

bool log_read(struct import *import, struct source *text, struct trace_writer *writer,
              struct error *error)
{
    struct reading reading = {.import = import};
    if (!lines_open(&reading.lines, text, error))
        return false;
    if (source_size(text) == 0)
        return fail_with(error, source_is_cut(text) ? "it is cut off at its start" : "it is empty");
    const struct log_format *format = choose_format(import->format, &reading.lines);
    if (!format)
        return fail_with(error, "it is not a heapreplay trace, nor a log in a known format "
                                "(android, heaptrack, logalloc, mtrace, rep, valgrind)");
    import->format = format->name;
    reading.format = format;
    reading.state = xcalloc(1, format->state_size);
    reading.log = (struct log){format->name, writer, error, .late_releases = format->late_releases};
    log_note(&reading.log, "%s", format->note);

    bool done = read_lines(&reading, error);
    reading.log.line_is_unterminated = false;
    if (done && format->read_end)
        done = format->read_end(reading.state, &reading.log) != LINE_FAILED;
    if (format->close)
        format->close(reading.state, &reading.log);
    done = done && finish(&reading, error);
    log_free(&reading.log);
    free(reading.state);
    return done;
}
