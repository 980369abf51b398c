#include "replayer/measure/describe.h"

#include "replayer/measure/warmth.h"
#include "support/build_config.h"
#include "support/memory.h"
#include "support/units.h"

#include <gnu/libc-version.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/utsname.h>
#include <time.h>
#include <unistd.h>

/* From the first line that holds `key`: what follows it and any padding, up to one of `ends`. */
static char *value_in_file(const char *path, const char *key, const char *ends)
{
    FILE *file = fopen(path, "re");
    char line[512];
    const char *value = NULL;
    while (file && !value && fgets(line, sizeof line, file))
        value = strstr(line, key);
    if (file)
        fclose(file);
    if (!value)
        return xstrdup("");
    value += strlen(key);
    value += strspn(value, "\t :\"");
    return xasprintf("%.*s", (int)strcspn(value, ends), value);
}

static void describe_machine(struct machine *machine, const struct timer_facts *timer)
{
    struct utsname system;
    uname(&system);
    cpu_set_t cpus;
    uint64_t page_bytes = (uint64_t)sysconf(_SC_PAGESIZE);
    *machine = (struct machine){
        .host = xstrdup(system.nodename),
        .cpu = value_in_file("/proc/cpuinfo", "model name", "\n"),
        .architecture = xstrdup(system.machine),
        .kernel = xasprintf("%s %s", system.sysname, system.release),
        .system = value_in_file("/etc/os-release", "PRETTY_NAME=", "\"\n"),
        .libc = xasprintf("glibc %s", gnu_get_libc_version()),
        .thp = value_in_file("/sys/kernel/mm/transparent_hugepage/enabled", "[", "]"),
        .cores = (uint64_t)(sched_getaffinity(0, sizeof cpus, &cpus) == 0
                                ? CPU_COUNT(&cpus)
                                : sysconf(_SC_NPROCESSORS_ONLN)),
        .memory_bytes = (uint64_t)sysconf(_SC_PHYS_PAGES) * page_bytes,
        .page_bytes = page_bytes,
        .timer = xstrdup(TIMER_NAME),
        .timer_cost_ns = timer->cost_ns,
        .timer_step_ns = timer->step_ns,
    };
}

/* They reach every worker, and the command that repeats the run does not show them. */
static void note_inherited_settings(struct results *results)
{
    static const char *const prefixes[] = {"GLIBC_TUNABLES=", "MALLOC_", "MIMALLOC_", "TCMALLOC_",
                                           "LIBALLOC_"};
    for (char **variable = environ; *variable; variable++) {
        for (size_t i = 0; i < COUNT_OF(prefixes); i++) {
            if (strncmp(*variable, prefixes[i], strlen(prefixes[i])) == 0)
                texts_add(&results->notes, &results->notes_count,
                          "Every allocator inherited %s from the environment.", *variable);
        }
    }
}

static void note_settings(struct results *results, const struct settings *settings)
{
    char ***notes = &results->notes;
    size_t *count = &results->notes_count;
    if (settings->touch == TOUCH_NONE)
        texts_add(notes, count,
                  "Blocks were not touched, so page faults and resident memory are lower than in a "
                  "real program.");
    if (!settings->paced && settings->passes & PASS_MEMORY)
        texts_add(notes, count,
                  "%s ran at full speed. Allocators that purge on a clock, such as jemalloc and "
                  "mimalloc, had less time there to return memory than in the live program; "
                  "--pace recorded gives it to them.",
                  settings->most_quiet_ns ? "Busy stretches" : "Replay");
    if (settings->passes & PASS_SPEED && settings->rounds == 1)
        texts_add(notes, count, "One round gives no interval, so no difference in time is judged.");
}

static void describe_prices(struct results *results, const struct settings *settings)
{
    if (settings->thp_off || !(settings->passes & (PASS_SPEED | PASS_LATENCY)))
        return;
    struct huge_page_prices prices = measure_huge_page_prices();
    results->run.machine.huge_page_warm_ns = prices.warm_ns;
    results->run.machine.huge_page_cold_ns = prices.cold_ns;
    if (prices.cold_ns > prices.warm_ns)
        texts_add(&results->notes, &results->notes_count,
                  "This machine has two prices for a huge page: %s just after memory was freed, "
                  "and %s after rest. %s",
                  format_duration(prices.warm_ns).text, format_duration(prices.cold_ns).text,
                  settings->cold ? "These runs were cold and paid the second; without --cold, "
                                   "allocators that use huge pages do better."
                                 : "These runs were warm and paid the first, which favours "
                                   "allocators that use huge pages; --cold measures the other.");
}

void describe_run(struct comparison *comparison, const char *command)
{
    struct run *run = &comparison->results.run;
    char date[32];
    struct tm fields;
    time_t now = time(NULL);
    strftime(date, sizeof date, "%FT%TZ", gmtime_r(&now, &fields));
    run->version = xstrdup(HEAPREPLAY_VERSION);
    run->date = xstrdup(date);
    run->command = xstrdup(command);
    describe_machine(&run->machine, &comparison->timer);
    settings_describe(&comparison->settings, &run->settings);
    describe_prices(&comparison->results, &comparison->settings);
    note_settings(&comparison->results, &comparison->settings);
    note_inherited_settings(&comparison->results);
}

void describe_allocator(struct allocator_result *row, const struct allocator *allocator)
{
    *row = (struct allocator_result){
        .name = xstrdup(allocator->name),
        .library = xstrdup(allocator->path),
        .version = xstrdup(allocator->version),
        .environment = xcalloc(allocator->preload.environment_count, sizeof(char *)),
        .environment_count = allocator->preload.environment_count,
        .status = xstrdup(allocator->failure ? allocator->failure : "ok"),
    };
    for (size_t i = 0; i < row->environment_count; i++)
        row->environment[i] = xstrdup(allocator->preload.environment[i]);

    static const char *const stand_ins[] = {
        "It has no calloc; its malloc and memset stood in.",
        "It has no realloc; its malloc, memcpy and its free stood in.",
        "It has no aligned allocation; its malloc of the size plus the alignment stood in.",
        "It has no malloc_usable_size, so internal fragmentation counts as external.",
    };
    for (size_t bit = 0; bit < COUNT_OF(stand_ins); bit++) {
        if (allocator->lacking & 1U << bit)
            texts_add(&row->notes, &row->notes_count, "%s", stand_ins[bit]);
    }
}
