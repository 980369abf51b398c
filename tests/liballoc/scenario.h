/* A test program is a table of scenarios, and runs each in a process of its own: memory figures
 * need a fresh heap. It needs only libc, so that it can be cross-compiled. */
#pragma once

#include <pthread.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define KIB ((size_t)1 << 10)
#define MIB ((size_t)1 << 20)
#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))

#ifdef __cplusplus
extern "C" {
#endif

struct scenario {
    const char *name;
    void (*run)(void);
};

#define SCENARIO(function)                                                                         \
    {                                                                                              \
#function, function                                                                        \
    }

/* Runs those named in the arguments, or all of them. Returns main's status. */
int run_scenarios(const struct scenario *scenarios, size_t count, int argc, char **argv);

/* Safe in any thread. */
#define CHECK(condition) ((condition) ? (void)0 : check_failed(__FILE__, __LINE__, #condition))
#define CHECK_BELOW(value, limit) check_below(__FILE__, __LINE__, #value, value, limit)

__attribute__((noreturn)) void check_failed(const char *file, int line, const char *condition);
void check_below(const char *file, int line, const char *name, size_t value, size_t limit);

/* Ends the scenario where it cannot apply. */
__attribute__((noreturn)) void skip(const char *reason);

/* Under an emulator the process's memory figures and limits are the emulator's. */
void skip_if_emulated(void);

/* Runs the action in a child, which must abort with this text on stderr. */
void check_aborts(void (*action)(size_t), size_t argument, const char *message);

/* Installs a seccomp filter for this thread and those that it starts, or skips the scenario. */
struct sock_filter;
void install_filter(struct sock_filter *program, unsigned short length);

/* Two steps of a filter that has loaded the system call's number. */
#define ALLOW(name)                                                                                \
    BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_##name, 0, 1),                                         \
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW)

/* Hides a pointer or a size from the optimiser and the analyser. */
void *opaque(void *pointer);
size_t opaque_size(size_t size);

/* A block from malloc in which every page has been written. */
void *filled_block(size_t size);

/* Outside the heap, so that it is in nobody's way. */
void **pointer_table(size_t count);

uint64_t next_random(uint64_t *state);

/* A field of /proc/self/status, such as "VmData:". */
size_t status_bytes(const char *field);
size_t resident_bytes(void);
size_t peak_resident_bytes(void);
size_t address_space_bytes(void);
size_t mapping_count(void);
size_t page_faults(void);

/* Whether transparent huge pages are set to this mode. */
bool huge_pages_are(const char *mode);

/* With a small stack, so that thousands fit. */
pthread_t start_thread(void *(*run)(void *), void *argument);
void *join_thread(pthread_t thread);

#ifdef __cplusplus
}
#endif
