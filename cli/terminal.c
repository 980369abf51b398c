#include "cli/terminal.h"

#include "cli/command.h"
#include "plots/text.h"
#include "support/memory.h"
#include "support/process.h"

#include <errno.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

static const double redraw_seconds = 0.1;

static struct {
    double started, drawn;
    bool visible;
} progress;

static bool is_capable_terminal(FILE *out)
{
    const char *term = getenv("TERM");
    return isatty(fileno(out)) && !(term && strcmp(term, "dumb") == 0);
}

void print_clipped(const char *text, size_t width)
{
    size_t length = strnlen(text, width);
    while (length > 0 && (text[length] & 0xc0) == 0x80) /* inside a UTF-8 character */
        length--;
    char *shown = xasprintf("%.*s%s", (int)length, text, text[length] ? "..." : "");
    print_text(stdout, shown);
    free(shown);
}

bool use_colour(FILE *out)
{
    const char *no_colour = getenv("NO_COLOR");
    return is_capable_terminal(out) && !(no_colour && *no_colour);
}

void print_text(FILE *out, const char *text)
{
    write_terminal_text(out, text);
}

static void clear_progress(void)
{
    if (progress.visible)
        fputs("\r\033[K", stderr);
    progress.visible = false;
}

void print_message(const char *format, ...)
{
    char message[4096];
    va_list values;
    va_start(values, format);
    vsnprintf(message, sizeof message, format, values);
    va_end(values);
    clear_progress();
    fputs("heapreplay: ", stderr);
    print_text(stderr, message);
    fputc('\n', stderr);
}

int print_failure(const struct error *error)
{
    print_message("%s", error->message);
    return STATUS_FAILED;
}

/* Keeps at most `length` bytes, and no part of a UTF-8 character. */
static void cut_text(char *text, size_t length)
{
    if (strlen(text) <= length)
        return;
    while (length > 0 && (text[length] & 0xc0) == 0x80)
        length--;
    text[length] = '\0';
}

void progress_show(const char *activity, double fraction)
{
    double now = monotonic_seconds();
    if (progress.started == 0)
        progress.started = progress.drawn = now;
    if (now - progress.drawn < redraw_seconds)
        return;
    progress.drawn = now;
    if (!is_capable_terminal(stderr))
        return;

    char line[256];
    if (fraction > 0) {
        long left = (long)((now - progress.started) * (1 - fraction) / fraction + 0.5);
        snprintf(line, sizeof line, "%3.0f%%  %ld:%02ld left  %s", 100 * fraction, left / 60,
                 left % 60, activity);
    } else {
        snprintf(line, sizeof line, "%s", activity);
    }
    /* A line that wraps could not be cleared. */
    struct winsize window;
    if (ioctl(STDERR_FILENO, TIOCGWINSZ, &window) == 0 && window.ws_col > 0)
        cut_text(line, window.ws_col - 1U);
    clear_progress();
    print_text(stderr, line);
    fflush(stderr);
    progress.visible = true;
}

void progress_end(void)
{
    clear_progress();
    fflush(stderr);
    progress.started = 0;
}

int finish_output(int status)
{
    progress_end();
    if (fflush(stdout) == 0 && !ferror(stdout))
        return status;
    print_message("cannot write to standard output: %s", strerror(errno));
    return STATUS_FAILED;
}
