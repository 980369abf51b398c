#include "tracer/preload/vitals.h"

#include "libtrace/spool/clock.h"
#include "libtrace/spool/title.h"
#include "tracer/preload/settings.h"
#include "tracer/preload/system.h"

#include <fcntl.h>
#include <sys/single_threaded.h>
#include <unistd.h>

uint64_t vitals_cpu_time(void)
{
    return clock_nanoseconds(CLOCK_PROCESS_CPUTIME_ID);
}

uint64_t vitals_anonymous_bytes(void)
{
    char line[128] = "";
    int file = open("/proc/self/statm", O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    if (file < 0)
        return 0;
    bool was_read = read(file, line, sizeof line - 1) > 0;
    close(file);
    uint64_t pages[3] = {0}; /* mapped, resident, and resident but not anonymous */
    const char *next = line;
    for (size_t i = 0; was_read && i < 3; i++) {
        for (; *next >= '0' && *next <= '9'; next++)
            pages[i] = pages[i] * 10 + (uint64_t)(*next - '0');
        next += *next == ' ';
    }
    return pages[1] > pages[2] ? (pages[1] - pages[2]) * page_bytes() : 0;
}

/* As the kernel reads it: a title that has overwritten the last NUL runs on to the next one. */
static void copy_title(char title[SPOOL_TITLE_BYTES])
{
    const char *start = settings.arguments;
    const char *end = settings.arguments_end;
    if (!start)
        return;
    title_from_words(title, start,
                     end[-1] ? strnlen(start, SPOOL_TITLE_BYTES) : (size_t)(end - start));
}

void vitals_update(struct spool_header *header)
{
    header->cpu_latest = vitals_cpu_time();
    copy_title(header->title);
    /* Another thread could be about to use the descriptor's number. */
    uint64_t anonymous = __libc_single_threaded ? vitals_anonymous_bytes() : 0;
    if (anonymous > header->anonymous_peak)
        header->anonymous_peak = anonymous;
}
