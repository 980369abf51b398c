/* Scenarios that use the loader. Every plugin has `int plugin_run(void)`, which gives 0 if well. */
#include "tests/tracer/subjects/subject.h"

#include <dlfcn.h>
#include <link.h>
#include <stdlib.h>
#include <string.h>

enum {
    MOST_PLUGINS = 128
};

typedef int plugin_function(void);

static char **paths;

static plugin_function *entry_of(void *plugin)
{
    CHECK(plugin);
    plugin_function *entry = (plugin_function *)dlsym(plugin, "plugin_run");
    CHECK(entry);
    return entry;
}

static void load_run_and_unload(const char *path)
{
    void *plugin = dlopen(path, RTLD_NOW | RTLD_LOCAL);
    CHECK(entry_of(plugin)() == 0);
    CHECK(dlclose(plugin) == 0);
}

/* PLUGIN */
void call_plugin(char **arguments)
{
    CHECK(!dlerror());
    CHECK(!dlsym(RTLD_DEFAULT, "_Unwind_RaiseException") && !dlsym(RTLD_DEFAULT, "unw_backtrace"));
    allocate_and_free(MARK_C, 1);
    CHECK(dlerror());
    load_run_and_unload(arguments[0]);
}

/* TIMES PLUGIN...: one after another, so that the loader would put each where the last one was. */
void reload_plugins(char **arguments)
{
    for (long i = 0; i < number(arguments[0]); i++) {
        for (char **path = arguments + 1; *path; path++)
            load_run_and_unload(*path);
    }
}

static pthread_mutex_t program_lock = PTHREAD_MUTEX_INITIALIZER;

static int allocate_in_callback(struct dl_phdr_info *info, size_t size, void *unused)
{
    (void)size, (void)unused;
    pthread_mutex_lock(&program_lock);
    free(strdup(info->dlpi_name));
    pthread_mutex_unlock(&program_lock);
    return 0;
}

static void *storm(void *role)
{
    for (int i = 0; i < 300; i++) {
        if ((size_t)role < 2) {
            load_run_and_unload(paths[(size_t)role]);
        } else if ((size_t)role < 4) {
            dl_iterate_phdr(allocate_in_callback, NULL);
        } else {
            /* An unwinder that took the loader's lock here would take the two in the other order.
             */
            pthread_mutex_lock(&program_lock);
            allocate_and_free(MARK_C, 10);
            pthread_mutex_unlock(&program_lock);
        }
    }
    return NULL;
}

/* PLUGIN PLUGIN */
void loader_storm(char **arguments)
{
    paths = arguments;
    run_threads(6, storm);
}

static plugin_function *entries[MOST_PLUGINS];
static pthread_barrier_t step;

static void *use_each_plugin(void *role)
{
    for (size_t i = 0; paths[i]; i++) {
        if (!role)
            entries[i] = entry_of(dlopen(paths[i], RTLD_NOW));
        pthread_barrier_wait(&step);
        CHECK(entries[i]() == 0);
    }
    return NULL;
}

/* PLUGIN...: loaded while threads run, so that the loader must grow their tables again and again.
 * The second round of threads inherits the first's stacks, whose data the loader then frees. */
void thread_local_plugins(char **arguments)
{
    paths = arguments;
    pthread_barrier_init(&step, NULL, 4);
    run_threads(4, use_each_plugin);
    run_threads(4, use_each_plugin);
}
