/* A program to trace: `subject SCENARIO [ARGUMENT]...`. A scenario checks what the program itself
 * can see, and ends with status 1 and a line on stderr if that is wrong. It uses no stdio, so that
 * its allocations are the ones in its source. */
#pragma once

#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stddef.h>

#define CHECK(condition) ((condition) ? (void)0 : check_failed(__FILE__, __LINE__, #condition))

_Noreturn void check_failed(const char *file, int line, const char *condition);

/* Sizes that nothing else asks for, by which the tests find a scenario's own calls. */
enum {
    MARK_A = 7001,
    MARK_B = 7002,
    MARK_C = 7003,
};

long number(const char *text);
void allocate_and_free(size_t size, long times);
void sleep_milliseconds(long milliseconds);

/* Prints a line, and waits for one on stdin, or for its end. */
void pause_for_test(void);

/* Each thread gets its index as the argument. */
void run_threads(size_t count, void *(*function)(void *));

/* Threads that allocate and free until they are stopped. */
void start_noise(void);
void stop_noise(void);

void expect_clean_exit(pid_t child);

#define SCENARIOS(X)                                                                               \
    X(known_calls)                                                                                 \
    X(every_function)                                                                              \
    X(exchange)                                                                                    \
    X(turns)                                                                                       \
    X(busy)                                                                                        \
    X(short_threads)                                                                               \
    X(sites)                                                                                       \
    X(frame_shapes)                                                                                \
    X(careless_coroutines)                                                                         \
    X(phases)                                                                                      \
    X(until_told)                                                                                  \
    X(serve)                                                                                       \
    X(uneven_threads)                                                                              \
    X(prefork)                                                                                     \
    X(past_burst)                                                                                  \
    X(busy_pool)                                                                                   \
    X(descriptors)                                                                                 \
    X(signals)                                                                                     \
    X(jump_out)                                                                                    \
    X(cancellation)                                                                                \
    X(same_errno)                                                                                  \
    X(confined)                                                                                    \
    X(fill_disk)                                                                                   \
    X(fork_amid_threads)                                                                           \
    X(fork_in_handler)                                                                             \
    X(raw_fork)                                                                                    \
    X(become_daemon)                                                                               \
    X(spawn)                                                                                       \
    X(end_abruptly)                                                                                \
    X(fork_amid_realloc)                                                                           \
    X(fork_amid_churn)                                                                             \
    X(generations)                                                                                 \
    X(idle_workers)                                                                                \
    X(sandboxed)                                                                                   \
    X(behind_filter)                                                                               \
    X(outside_malloc)                                                                              \
    X(copy_texts)                                                                                  \
    X(deep_bound_plugin)                                                                           \
    X(call_plugin)                                                                                 \
    X(reload_plugins)                                                                              \
    X(loader_storm)                                                                                \
    X(thread_local_plugins)

#define DECLARE_SCENARIO(name) void name(char **arguments);
SCENARIOS(DECLARE_SCENARIO)
