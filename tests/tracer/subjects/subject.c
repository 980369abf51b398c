#include "tests/tracer/subjects/subject.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

enum {
    MOST_THREADS = 64,
    NOISY_THREADS = 3,
};

static pthread_t noisy[NOISY_THREADS];
static atomic_bool is_quiet;

void check_failed(const char *file, int line, const char *condition)
{
    dprintf(STDERR_FILENO, "%s:%d: not so: %s\n", file, line, condition);
    _exit(1);
}

long number(const char *text)
{
    CHECK(text);
    return strtol(text, NULL, 10);
}

void allocate_and_free(size_t size, long times)
{
    for (long i = 0; i < times; i++) {
        void *block = malloc(size);
        CHECK(block);
        free(block);
    }
}

void sleep_milliseconds(long milliseconds)
{
    struct timespec left = {milliseconds / 1000, milliseconds % 1000 * 1000000};
    while (nanosleep(&left, &left) != 0)
        continue;
}

void pause_for_test(void)
{
    char answer;
    CHECK(write(STDOUT_FILENO, "ready\n", 6) == 6);
    CHECK(read(STDIN_FILENO, &answer, 1) >= 0);
}

void run_threads(size_t count, void *(*function)(void *))
{
    pthread_t threads[MOST_THREADS];
    CHECK(count <= MOST_THREADS);
    for (size_t i = 0; i < count; i++)
        CHECK(pthread_create(&threads[i], NULL, function, (void *)i) == 0);
    for (size_t i = 0; i < count; i++)
        CHECK(pthread_join(threads[i], NULL) == 0);
}

static void *make_noise(void *unused)
{
    for (size_t i = 0; !is_quiet; i++) {
        allocate_and_free(16 + i % 2000, 20);
        usleep(50); /* keeps the trace small, however long the rest takes */
    }
    return unused;
}

void start_noise(void)
{
    for (size_t i = 0; i < NOISY_THREADS; i++)
        CHECK(pthread_create(&noisy[i], NULL, make_noise, NULL) == 0);
}

void stop_noise(void)
{
    is_quiet = true;
    for (size_t i = 0; i < NOISY_THREADS; i++)
        CHECK(pthread_join(noisy[i], NULL) == 0);
}

void expect_clean_exit(pid_t child)
{
    int status;
    CHECK(child > 0 && TEMP_FAILURE_RETRY(waitpid(child, &status, 0)) == child && status == 0);
}

int main(int argc, char **argv)
{
#define LIST_SCENARIO(name) {#name, name},
    static const struct {
        const char *name;
        void (*run)(char **arguments);
    } scenarios[] = {SCENARIOS(LIST_SCENARIO)};
    for (size_t i = 0; argc > 1 && i < sizeof scenarios / sizeof *scenarios; i++) {
        if (strcmp(argv[1], scenarios[i].name) == 0) {
            scenarios[i].run(argv + 2);
            return 0;
        }
    }
    return 2;
}
