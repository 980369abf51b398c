#include "tests/liballoc/scenario.h"

#include <fcntl.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    SKIPPED = 77,
    HANG_SECONDS = 240
};

void check_failed(const char *file, int line, const char *condition)
{
    fprintf(stderr, "%s:%d: failed: %s\n", file, line, condition);
    _exit(1);
}

void check_below(const char *file, int line, const char *name, size_t value, size_t limit)
{
    if (value < limit)
        return;
    fprintf(stderr, "%s:%d: %s is %zu, not below %zu\n", file, line, name, value, limit);
    _exit(1);
}

void skip(const char *reason)
{
    fprintf(stderr, "%s\n", reason);
    _exit(SKIPPED);
}

void skip_if_emulated(void)
{
    if (getenv("TEST_IS_EMULATED"))
        skip("needs the real kernel's memory figures");
}

static int status_of(pid_t child)
{
    int status;
    CHECK(child > 0 && waitpid(child, &status, 0) == child);
    return status;
}

static bool passes(const struct scenario *scenario)
{
    pid_t child = fork();
    if (child == 0) {
        alarm(HANG_SECONDS);
        scenario->run();
        exit(0);
    }
    int status = status_of(child);
    bool skipped = WIFEXITED(status) && WEXITSTATUS(status) == SKIPPED;
    const char *outcome = WIFSIGNALED(status) ? strsignal(WTERMSIG(status)) : "FAILED";
    fprintf(stderr, "%s: %s\n", scenario->name, skipped ? "skipped" : status ? outcome : "ok");
    return skipped || status == 0;
}

int run_scenarios(const struct scenario *scenarios, size_t count, int argc, char **argv)
{
    int ran = 0;
    int failed = 0;
    for (const struct scenario *scenario = scenarios; scenario < scenarios + count; scenario++) {
        bool is_wanted = argc == 1;
        for (int i = 1; i < argc; i++)
            is_wanted |= strcmp(argv[i], scenario->name) == 0;
        ran += is_wanted;
        failed += is_wanted && !passes(scenario);
    }
    CHECK(ran >= argc - 1);
    return failed != 0;
}

void check_aborts(void (*action)(size_t), size_t argument, const char *message)
{
    int errors[2];
    CHECK(pipe(errors) == 0);
    pid_t child = fork();
    if (child == 0) {
        setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0});
        dup2(errors[1], STDERR_FILENO);
        action(argument);
        _exit(0);
    }
    close(errors[1]);
    int status = status_of(child);
    char said[4096] = "";
    CHECK(read(errors[0], said, sizeof said - 1) >= 0);
    close(errors[0]);
    if (WIFSIGNALED(status) && WTERMSIG(status) == SIGABRT && strstr(said, message))
        return;
    fprintf(stderr, "with %zu: expected an abort with '%s', got status %#x and '%s'\n", argument,
            message, status, said);
    _exit(1);
}

void install_filter(struct sock_filter *program, unsigned short length)
{
    if (prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) != 0 ||
        prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &(struct sock_fprog){length, program}) != 0)
        skip("no seccomp");
}

void *opaque(void *pointer)
{
    __asm__ volatile("" : "+r"(pointer) : : "memory");
    return pointer;
}

size_t opaque_size(size_t size)
{
    return (size_t)opaque((void *)size);
}

void *filled_block(size_t size)
{
    void *block = malloc(size);
    CHECK(block);
    return opaque(memset(block, 0x5a, size)); // NOLINT(clang-analyzer-unix.Malloc): it is returned
}

void **pointer_table(size_t count)
{
    void **table = mmap(NULL, count * sizeof *table, PROT_READ | PROT_WRITE,
                        MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    CHECK(table != MAP_FAILED);
    return table;
}

/* SplitMix64. */
uint64_t next_random(uint64_t *state)
{
    uint64_t value = *state += 0x9e3779b97f4a7c15;
    value = (value ^ value >> 30) * 0xbf58476d1ce4e5b9;
    value = (value ^ value >> 27) * 0x94d049bb133111eb;
    return value ^ value >> 31;
}

/* Without stdio, which would allocate. */
size_t status_bytes(const char *field)
{
    char text[8192] = "";
    int file = open("/proc/self/status", O_RDONLY);
    CHECK(file >= 0 && read(file, text, sizeof text - 1) > 0);
    close(file);
    const char *line = strstr(text, field);
    CHECK(line);
    return strtoul(line + strlen(field), NULL, 10) * KIB;
}

size_t resident_bytes(void)
{
    return status_bytes("VmRSS:");
}

size_t peak_resident_bytes(void)
{
    return status_bytes("VmHWM:");
}

size_t address_space_bytes(void)
{
    return status_bytes("VmSize:");
}

size_t mapping_count(void)
{
    char text[8192];
    size_t lines = 0;
    int file = open("/proc/self/maps", O_RDONLY);
    CHECK(file >= 0);
    for (ssize_t length; (length = read(file, text, sizeof text)) > 0;) {
        for (ssize_t i = 0; i < length; i++)
            lines += text[i] == '\n';
    }
    close(file);
    return lines;
}

size_t page_faults(void)
{
    struct rusage usage;
    CHECK(getrusage(RUSAGE_SELF, &usage) == 0);
    return (size_t)usage.ru_minflt;
}

bool huge_pages_are(const char *mode)
{
    char text[64] = "";
    int file = open("/sys/kernel/mm/transparent_hugepage/enabled", O_RDONLY);
    if (file < 0)
        return false;
    CHECK(read(file, text, sizeof text - 1) > 0);
    close(file);
    const char *found = strstr(text, mode);
    return found && found[strlen(mode)] == ']';
}

pthread_t start_thread(void *(*run)(void *), void *argument)
{
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, 256 * KIB);
    pthread_t thread;
    CHECK(pthread_create(&thread, &attributes, run, argument) == 0);
    pthread_attr_destroy(&attributes);
    return thread;
}

void *join_thread(pthread_t thread)
{
    void *result;
    CHECK(pthread_join(thread, &result) == 0);
    return result;
}
