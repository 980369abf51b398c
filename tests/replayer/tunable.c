/* glibc's allocator with knobs whose worth is known. By default it wastes 12 MiB.
 *
 * TUNABLE_CONF, a list: "one=..." and "two=..." save 4 MiB each, whatever their value, and
 *                       "twin=..." saves the same 4 MiB as "one".
 * TUNABLE_TRADE:        "slow" saves all and sleeps; "greedy" wastes twice as much and never does.
 * TUNABLE_SLEEPY:       it sleeps by default.
 * TUNABLE_FAULT:        "crash", "hang" (with a file named "hung") or "refuse", after saving all.
 * TUNABLE_LUCK:         it saves all in its first run, which leaves a file named "lucky". */
#include <fcntl.h>
#include <signal.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

void *__libc_malloc(size_t size);
void __libc_free(void *block);

enum {
    PART_BYTES = 4 << 20,
    NAP_MICROSECONDS = 20000,
};

static bool has(const char *variable, const char *text)
{
    const char *value = getenv(variable);
    return value && strstr(value, text);
}

static bool is_first_to_make(const char *file)
{
    return open(file, O_CREAT | O_EXCL | O_WRONLY, 0600) >= 0;
}

static void misbehave(void)
{
    if (has("TUNABLE_FAULT", "crash"))
        raise(SIGSEGV);
    if (has("TUNABLE_FAULT", "refuse") && write(STDERR_FILENO, "bad value\n", 10) < 0)
        abort();
    while (has("TUNABLE_FAULT", "hang")) {
        is_first_to_make("hung");
        pause();
    }
}

static size_t wasted_parts(void)
{
    if (has("TUNABLE_TRADE", "slow") || getenv("TUNABLE_FAULT") ||
        (getenv("TUNABLE_LUCK") && is_first_to_make("lucky")))
        return 0;
    if (has("TUNABLE_TRADE", "greedy"))
        return 6;
    return 3U - (has("TUNABLE_CONF", "one=") || has("TUNABLE_CONF", "twin=")) -
           has("TUNABLE_CONF", "two=");
}

__attribute__((constructor)) static void waste(void)
{
    size_t bytes = wasted_parts() * PART_BYTES;
    if (bytes)
        (void)mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_POPULATE,
                   -1, 0);
}

void *malloc(size_t size)
{
    static _Atomic unsigned calls;
    if (++calls == 100) {
        misbehave();
        if (has("TUNABLE_TRADE", "slow") ||
            (getenv("TUNABLE_SLEEPY") && !has("TUNABLE_TRADE", "greedy")))
            usleep(NAP_MICROSECONDS);
    }
    return __libc_malloc(size);
}

void free(void *block)
{
    __libc_free(block);
}
