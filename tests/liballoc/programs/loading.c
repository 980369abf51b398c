/* Ways into a program other than replacing its malloc from the start. */
#include "liballoc/include/liballoc.h"
#include "tests/liballoc/scenario.h"

#include <dlfcn.h>
#include <malloc.h>
#include <stdlib.h>
#include <string.h>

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

static void a_plugin_catches_bad_alloc(void)
{
    Dl_info where;
    CHECK(dladdr(dlsym(RTLD_DEFAULT, "_Znwm"), &where) && strstr(where.dli_fname, "liballoc"));
    int (*exhaust)(size_t) = (int (*)(size_t))dlsym(open_library("TEST_PLUGIN"), "exhaust_memory");
    CHECK(exhaust && exhaust(SIZE_MAX / 4) == 2);
}

int main(int argc, char **argv)
{
    static const struct scenario scenarios[] = {
        SCENARIO(loads_late_beside_a_thread),
        SCENARIO(the_static_library_leaves_malloc_alone),
        SCENARIO(a_plugin_catches_bad_alloc),
    };
    return run_scenarios(scenarios, COUNT_OF(scenarios), argc, argv);
}
