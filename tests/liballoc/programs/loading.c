/* Ways into a program other than replacing its malloc from the start. */
#include "liballoc/include/liballoc.h"
#include "tests/liballoc/scenario.h"

#include <dlfcn.h>
#include <malloc.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

static pthread_barrier_t barrier;
static void *(*late_malloc)(size_t);
static void (*late_free)(void *);

static void *open_library(const char *variable)
{
    void *library = dlopen(getenv(variable), RTLD_NOW | RTLD_LOCAL);
    CHECK(library);
    return library;
}

static void *use_late_and_outlive(void *unused)
{
    pthread_barrier_wait(&barrier);
    for (size_t i = 0; i < 5000; i++) {
        void *block = late_malloc(i);
        CHECK(block);
        late_free(memset(block, 1, i));
    }
    pthread_barrier_wait(&barrier);
    pthread_barrier_wait(&barrier);
    return unused;
}

/* The thread is older than the library, and ends after it is closed. */
static void loads_late_beside_a_thread(void)
{
    pthread_barrier_init(&barrier, NULL, 2);
    pthread_t thread = start_thread(use_late_and_outlive, NULL);
    void *earlier = filled_block(100);
    void *library = open_library("TEST_LIBALLOC");
    late_malloc = (void *(*)(size_t))dlsym(library, "la_malloc");
    late_free = (void (*)(void *))dlsym(library, "la_free");
    CHECK(late_malloc && late_free);
    pthread_barrier_wait(&barrier);
    pthread_barrier_wait(&barrier);
    CHECK(((int (*)(void))dlsym(library, "la_validate"))() == 0);
    CHECK(dlclose(library) == 0);
    pthread_barrier_wait(&barrier);
    join_thread(thread);
    CHECK(dlsym(dlopen("libc.so.6", RTLD_NOW), "free") !=
          dlsym(open_library("TEST_LIBALLOC"), "free"));
    free(earlier);
}

static void the_static_library_leaves_malloc_alone(void)
{
    size_t theirs_before = mallinfo2().uordblks;
    void *ours = la_malloc(50 * KIB);
    CHECK(ours && mallinfo2().uordblks < theirs_before + 50 * KIB);
    void *theirs = filled_block(70 * KIB);
    struct la_stats stats;
    la_get_stats(&stats);
    CHECK(stats.in_use >= 50 * KIB && stats.in_use < 70 * KIB);
    la_free(ours);
    free(theirs);
}

static void check_plugin_catches_bad_alloc(const char *variable)
{
    Dl_info where;
    CHECK(dladdr(dlsym(RTLD_DEFAULT, "_Znwm"), &where) && strstr(where.dli_fname, "liballoc"));
    int (*exhaust)(size_t) = (int (*)(size_t))dlsym(open_library(variable), "exhaust_memory");
    CHECK(exhaust && exhaust(SIZE_MAX / 4) == 2);
}

static void a_plugin_catches_bad_alloc(void)
{
    check_plugin_catches_bad_alloc("TEST_PLUGIN");
}

static void a_plugin_with_its_own_runtime_does_too(void)
{
    check_plugin_catches_bad_alloc("TEST_PLUGIN_WITH_RUNTIME");
}

/* The plugin has one too. */
int shared_name(void);
int shared_name(void)
{
    return 1;
}

static void a_deeply_bound_plugin_shares_the_heap(void)
{
    void *plugin = dlopen(getenv("TEST_DEEP_PLUGIN"), RTLD_LAZY | RTLD_DEEPBIND);
    CHECK(plugin && dlsym(RTLD_DEFAULT, "shared_name") == (void *)shared_name);
    void *block = filled_block(100);
    CHECK(((int (*)(void **))dlsym(plugin, "exchange_blocks"))(&block) == 2);
    CHECK(la_usable_size(block) >= 5000);
    la_free(block);
}

static void *use_plugin_and_outlive(void *use)
{
    CHECK(((int (*)(void))use)() == 0);
    pthread_barrier_wait(&barrier);
    pthread_barrier_wait(&barrier);
    return NULL;
}

static void a_plugin_with_the_static_library_unloads(void)
{
    pthread_barrier_init(&barrier, NULL, 2);
    size_t before = resident_bytes();
    for (int round = 0; round < 20; round++) {
        void *plugin = open_library("TEST_STATIC_PLUGIN");
        pthread_t thread = start_thread(use_plugin_and_outlive, dlsym(plugin, "use_own_heap"));
        pthread_barrier_wait(&barrier);
        CHECK(dlclose(plugin) == 0);
        CHECK(!dlopen(getenv("TEST_STATIC_PLUGIN"), RTLD_NOW | RTLD_NOLOAD));
        pthread_barrier_wait(&barrier);
        join_thread(thread);
    }
    if (!getenv("TEST_IS_EMULATED"))
        CHECK_BELOW(resident_bytes(), before + 10 * MIB);
}

extern atomic_int slow_popen_stage;

static void *open_pipe(void *unused)
{
    CHECK(popen(":", "r")); // NOLINT(cert-env33-c): it is what is tested
    return unused;
}

static void fork_waits_for_popen(void)
{
    pthread_t thread = start_thread(open_pipe, NULL);
    while (slow_popen_stage == 0)
        usleep(1000);
    pid_t child = fork();
    if (child == 0)
        _exit(slow_popen_stage != 2);
    int status;
    CHECK(waitpid(child, &status, 0) == child && status == 0);
    join_thread(thread);
}

static void a_constructor_may_wait_for_popen(void)
{
    alarm(20);
    FILE **stream = dlsym(open_library("TEST_WAITING_PLUGIN"), "opened_stream");
    CHECK(stream && *stream);
}

int main(int argc, char **argv)
{
    static const struct scenario scenarios[] = {
        SCENARIO(loads_late_beside_a_thread),
        SCENARIO(the_static_library_leaves_malloc_alone),
        SCENARIO(a_plugin_catches_bad_alloc),
        SCENARIO(a_plugin_with_its_own_runtime_does_too),
        SCENARIO(a_deeply_bound_plugin_shares_the_heap),
        SCENARIO(a_plugin_with_the_static_library_unloads),
        SCENARIO(fork_waits_for_popen),
        SCENARIO(a_constructor_may_wait_for_popen),
    };
    return run_scenarios(scenarios, COUNT_OF(scenarios), argc, argv);
}
