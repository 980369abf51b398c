#include "plots/section/outline.h"

#include "plots/text.h"
#include "support/memory.h"

#include <search.h>
#include <stdlib.h>
#include <string.h>

static bool same(const char *a, const char *b)
{
    return strcmp(a, b) == 0;
}

bool replay_alike(const struct run_settings *a, const struct run_settings *b)
{
    return same(a->touch, b->touch) && same(a->pace, b->pace) && same(a->thp, b->thp) &&
           a->one_thread == b->one_thread && same(a->start, "cold") == same(b->start, "cold");
}

/* Not the timer's figures or the CPUs pinned to: those differ from run to run. */
static bool same_setup(const struct run *a, const struct run *b)
{
    const struct machine *x = &a->machine;
    const struct machine *y = &b->machine;
    return same(x->host, y->host) && same(x->cpu, y->cpu) && same(x->kernel, y->kernel) &&
           same(x->architecture, y->architecture) && same(x->libc, y->libc) &&
           same(x->thp, y->thp) && x->cores == y->cores && same(a->version, b->version) &&
           replay_alike(&a->settings, &b->settings) && same(a->settings.start, b->settings.start) &&
           a->settings.max_quiet_seconds == b->settings.max_quiet_seconds &&
           !*a->settings.pin == !*b->settings.pin;
}

static int by_text(const void *a, const void *b)
{
    return strcmp(a, b);
}

static void keep_key(void *key)
{
    (void)key;
}

/* `wanted`, or that with the first free number between `before` and `after`. Frees `wanted`. */
static char *claim(void **taken, char *wanted, const char *before, const char *after)
{
    char *name = xstrdup(wanted);
    for (unsigned number = 2; tfind(name, taken, by_text); number++) {
        free(name);
        name = xasprintf("%s%s%u%s", wanted, before, number, after);
    }
    tsearch(name, taken, by_text);
    free(wanted);
    return name;
}

static void name_everything(struct outline *outline)
{
    void *hosts = NULL;
    void *labels = NULL;
    void *prefixes = NULL;
    tsearch("summary", &prefixes, by_text); /* the charts over all traces */
    struct chapter *chapter = outline->chapters;
    for (struct setup *setup = outline->setups; setup < outline->setups + outline->setup_count;
         setup++) {
        const char *host = setup->run->machine.host;
        setup->label = claim(&hosts, xstrdup(*host ? host : "unnamed host"), ", set-up ", "");
        for (size_t i = 0; i < setup->count; i++, chapter++) {
            const char *name = *chapter->trace->name ? chapter->trace->name : "unnamed trace";
            char *label = outline->setup_count > 1 ? xasprintf("%s on %s", name, setup->label)
                                                   : xstrdup(name);
            chapter->file_prefix = claim(&prefixes, file_name_from(label, "trace"), "-", "");
            chapter->label = claim(&labels, label, " (", ")");
        }
    }
    tdestroy(hosts, keep_key);
    tdestroy(labels, keep_key);
    tdestroy(prefixes, keep_key);
}

struct outline outline_of(const struct results *results)
{
    size_t count = results->traces_count;
    struct outline outline = {
        .chapters = xcalloc(count, sizeof *outline.chapters),
        .setups = xcalloc(count, sizeof *outline.setups),
    };
    bool *is_placed = xcalloc(count, sizeof *is_placed);
    for (size_t first = 0; first < count; first++) {
        if (is_placed[first])
            continue;
        struct setup *setup = &outline.setups[outline.setup_count++];
        setup->run = &results->traces[first].run;
        setup->chapters = &outline.chapters[outline.count];
        for (size_t i = first; i < count; i++) {
            if (!is_placed[i] && same_setup(setup->run, &results->traces[i].run)) {
                is_placed[i] = true;
                outline.chapters[outline.count++].trace = &results->traces[i];
                setup->count++;
            }
        }
    }
    free(is_placed);
    name_everything(&outline);
    return outline;
}

void outline_free(struct outline *outline)
{
    for (size_t i = 0; i < outline->count; i++) {
        free(outline->chapters[i].label);
        free(outline->chapters[i].file_prefix);
    }
    for (size_t i = 0; i < outline->setup_count; i++)
        free(outline->setups[i].label);
    free(outline->chapters);
    free(outline->setups);
    *outline = (struct outline){0};
}

static bool same_measurement(const struct trace_result *a, const struct trace_result *b)
{
    if (!same(a->name, b->name) || !same(a->run.date, b->run.date) || a->events != b->events ||
        !same(a->run.command, b->run.command) || !same_setup(&a->run, &b->run) ||
        a->allocators_count != b->allocators_count)
        return false;
    for (size_t i = 0; i < a->allocators_count; i++) {
        const struct allocator_result *x = &a->allocators[i];
        const struct allocator_result *y = &b->allocators[i];
        if (!same(x->name, y->name) ||
            x->total.timing.ns_per_event.median != y->total.timing.ns_per_event.median ||
            x->timing.ns_per_event.median != y->timing.ns_per_event.median ||
            x->total.memory[MEMORY_PEAK].bytes != y->total.memory[MEMORY_PEAK].bytes)
            return false;
    }
    return true;
}

size_t drop_repeated_traces(struct results *results)
{
    struct results repeats = {.traces = xcalloc(results->traces_count, sizeof *results->traces)};
    size_t kept = 0;
    for (size_t i = 0; i < results->traces_count; i++) {
        size_t twin = 0;
        while (twin < kept && !same_measurement(&results->traces[twin], &results->traces[i]))
            twin++;
        if (twin < kept)
            repeats.traces[repeats.traces_count++] = results->traces[i];
        else
            results->traces[kept++] = results->traces[i];
    }
    results->traces_count = kept;
    size_t dropped = repeats.traces_count;
    results_free(&repeats);
    return dropped;
}
