#include "libtrace/synth/synth.h"

#include "support/memory.h"
#include "support/suggest.h"
#include "support/units.h"

#include <stdlib.h>
#include <string.h>

#define FIELD(name) offsetof(struct synth_settings, name)
#define MOST_BYTES (UINT64_C(1) << 40)
#define MOST_EVENTS (UINT64_C(1) << 40)
#define MOST_CELLS (UINT64_C(1) << 26) /* a GiB of tables */

const struct synth_key synth_keys[] = {
    {"events", "calls in all", KEY_COUNT, 2, MOST_EVENTS, FIELD(events)},
    {"seed", "another seed gives other random choices", KEY_COUNT, 0, UINT64_MAX, FIELD(seed)},
    {"interval", "time between calls, for replay at the recorded pace", KEY_DURATION, 0,
     UINT64_C(3600000000000), FIELD(interval)},
    {"threads", "threads in all", KEY_COUNT, 1, TRACE_MAX_THREADS, FIELD(threads)},
    {"at_once", "most threads alive; later ones take over the blocks of those that end", KEY_COUNT,
     1, TRACE_MAX_THREADS, FIELD(at_once)},
    {"live", "most blocks that a thread, the queue or the cache holds", KEY_COUNT, 1,
     MOST_CELLS / 2, FIELD(live)},
    {"min", "smallest size", KEY_BYTES, 1, MOST_BYTES, FIELD(min)},
    {"max", "largest size", KEY_BYTES, 1, MOST_BYTES, FIELD(max)},
    {"size", "size of each piece", KEY_BYTES, 1, UINT64_C(1) << 32, FIELD(size)},
    {"threshold", "the size to straddle", KEY_BYTES, 8192, MOST_BYTES, FIELD(threshold)},
    {"alignment", "largest alignment, a power of two", KEY_BYTES, 8, UINT64_C(1) << 30,
     FIELD(alignment)},
    {"order", "of the frees: fifo, lifo, alternating, or all in turn", KEY_ORDER, 0, ORDER_ALL,
     FIELD(order)},
    {"consumers", "how many of the threads alive free", KEY_COUNT, 1, TRACE_MAX_THREADS,
     FIELD(consumers)},
    {"request", "blocks of one request", KEY_COUNT, 1, MOST_CELLS / 2, FIELD(request)},
    {0},
};

static bool parse_order(const char *text, uint64_t *order, struct error *error)
{
    static const char *const names[] = {"fifo", "lifo", "alternating", "all"};
    for (*order = 0; *order < COUNT_OF(names); ++*order) {
        if (strcasecmp(text, names[*order]) == 0)
            return true;
    }
    return fail_with(error, "'%s' is not one of fifo, lifo, alternating, all", text);
}

static bool parse_value(const struct synth_key *key, const char *text, uint64_t *value,
                        struct error *error)
{
    if (key->type == KEY_COUNT)
        return parse_count(text, key->least, key->most, value, error);
    if (key->type == KEY_ORDER)
        return parse_order(text, value, error);
    if (!(key->type == KEY_BYTES ? parse_bytes : parse_duration)(text, value, error))
        return false;
    struct formatted (*format)(double) = key->type == KEY_BYTES ? format_bytes : format_duration;
    return (*value >= key->least && *value <= key->most) ||
           fail_with(error, "'%s' is not from %s to %s", text, format((double)key->least).text,
                     format((double)key->most).text);
}

/* The default's text, which a space or the end of the string ends; NULL if there is none. */
static const char *find_default(const char *defaults, const char *name)
{
    size_t length = strlen(name);
    for (const char *word = defaults; *word; word += strcspn(word, " "), word += *word == ' ') {
        if (strncmp(word, name, length) == 0 && word[length] == '=')
            return word + length + 1;
    }
    return NULL;
}

static const char *default_of(const struct synth_pattern *pattern, const struct synth_key *key)
{
    const char *text = find_default(pattern->defaults, key->name);
    return text ? text : find_default(SYNTH_COMMON, key->name);
}

static bool set_key(struct synth_request *request, const struct synth_key *key, const char *text,
                    struct error *error)
{
    uint64_t *value = (uint64_t *)((char *)&request->settings + key->offset);
    return parse_value(key, text, value, error) || fail_within(error, "%s", key->name);
}

static bool set_defaults(struct synth_request *request, struct error *error)
{
    for (const struct synth_key *key = synth_keys; key->name; key++) {
        const char *rest = default_of(request->pattern, key);
        char text[32];
        if (rest && sscanf(rest, "%31s", text) == 1 && !set_key(request, key, text, error))
            return false;
    }
    return true;
}

static bool apply_word(struct synth_request *request, const char *word, struct error *error)
{
    const char *equals = strchr(word, '=');
    if (!equals)
        return fail_with(error, "'%s' is not KEY=VALUE", word);
    char name[64];
    snprintf(name, sizeof name, "%.*s", (int)(equals - word), word);
    struct suggestion suggestion = {.typed = name};
    for (const struct synth_key *key = synth_keys; key->name; key++) {
        if (!default_of(request->pattern, key))
            continue;
        if (strcmp(name, key->name) == 0)
            return set_key(request, key, equals + 1, error);
        suggestion_offer(&suggestion, key->name);
    }
    return fail_with(error, "%s has no setting '%s'%s", request->pattern->name, name,
                     suggestion_hint(&suggestion).text);
}

static bool find_pattern(const char *name, struct synth_request *request, struct error *error)
{
    struct suggestion suggestion = {.typed = name};
    for (request->pattern = synth_patterns; request->pattern->name; request->pattern++) {
        if (strcmp(name, request->pattern->name) == 0)
            return true;
        suggestion_offer(&suggestion, request->pattern->name);
    }
    return fail_with(error, "unknown pattern '%s'%s", name, suggestion_hint(&suggestion).text);
}

static bool check_together(const struct synth_request *request, struct error *error)
{
    const struct synth_settings *settings = &request->settings;
    uint64_t duration;
    if (settings->min > settings->max)
        return fail_with(error, "min (%s) is above max (%s)",
                         format_bytes((double)settings->min).text,
                         format_bytes((double)settings->max).text);
    if (settings->alignment & (settings->alignment - 1))
        return fail_with(error, "alignment must be a power of two");
    if (settings->consumers >= settings->at_once)
        return fail_with(error, "threads and at_once must be above consumers, or none produces");
    if (settings->events < 2 * settings->threads)
        return fail_with(error, "events must be at least twice threads");
    if (request->pattern->cells(settings) * settings->at_once > MOST_CELLS)
        return fail_with(error, "the threads alive would hold more than the limit of %s blocks",
                         format_count(MOST_CELLS).text);
    return !__builtin_mul_overflow(settings->events, settings->interval, &duration) ||
           fail_with(error, "events times interval is more than 2^64 nanoseconds");
}

bool synth_parse(const char *const *words, struct synth_request *request, struct error *error)
{
    *request = (struct synth_request){.settings = {.threads = 1, .at_once = 1}, .words = words};
    if (!find_pattern(words[0], request, error) || !set_defaults(request, error))
        return false;
    for (const char *const *word = words + 1; *word; word++) {
        if (!apply_word(request, *word, error))
            return false;
    }
    if (request->settings.at_once > request->settings.threads)
        request->settings.at_once = request->settings.threads;
    return check_together(request, error);
}
