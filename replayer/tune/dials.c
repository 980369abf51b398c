#include "replayer/tune/dials.h"

#include "support/memory.h"

#include <stdlib.h>
#include <string.h>

static bool same(const char *a, const char *b)
{
    return strcmp(a ? a : "", b ? b : "") == 0;
}

/* The built-in file goes by what a library is, whatever the user has called it. A library has two
 * file names if it was given through a link. */
static bool is_meant(const struct knob *knob, const struct allocator *allocator)
{
    return same(knob->allocator, allocator->family) ||
           (knob->file > 0 &&
            (same(knob->allocator, allocator->name) ||
             (allocator->given && same(knob->allocator, basename(allocator->given))) ||
             same(knob->allocator, basename(allocator->path))));
}

static bool fits_version(const struct knob *knob, const char *text)
{
    uint64_t version;
    if (!knob->from && !knob->before)
        return true;
    return parse_version(text + strcspn(text, "0123456789"), &version) && version >= knob->from &&
           (!knob->before || version < knob->before);
}

static bool is_set(const struct knob *knob, const struct allocator *allocator)
{
    const char *item = allocator_variable(allocator, knob->list ? knob->list : knob->name);
    if (!knob->list)
        return item != NULL;
    size_t length = strlen(knob->name);
    while (item && (strncmp(item, knob->name, length) != 0 || item[length] != knob->joiner)) {
        item = strchr(item, knob->separator);
        item = item ? item + 1 : NULL;
    }
    return item != NULL;
}

/* Lines of one file add up, and a later file's replace them. */
static bool add_knob(struct dials *dials, const struct knob *knob, struct error *error)
{
    struct dial *dial = dials->items;
    while (dial < dials->items + dials->count &&
           !(same(dial->knob->name, knob->name) && same(dial->knob->list, knob->list)))
        dial++;
    if (dial == dials->items + MOST_DIALS)
        return fail_with(error, "more than %d knobs", MOST_DIALS);
    if (dial == dials->items + dials->count)
        dials->count++;
    else if (dial->knob->file != knob->file)
        dial->count = 0;
    dial->knob = knob;
    if (dial->count + knob->values.count > MOST_DIAL_VALUES)
        return fail_with(error, "more than %d values of %s", MOST_DIAL_VALUES, knob->name);
    for (size_t i = 0; i < knob->values.count; i++)
        dial->values[dial->count++] = knob->values.items[i];
    return true;
}

bool dials_find(struct dials *dials, const struct knobs *knobs, const struct allocator *allocator,
                enum tuning_goal goal, struct error *error)
{
    *dials = (struct dials){0};
    for (size_t i = 0; i < knobs->count; i++) {
        const struct knob *knob = &knobs->items[i];
        if (knob->goals & 1U << goal && is_meant(knob, allocator) &&
            fits_version(knob, allocator->version) && !is_set(knob, allocator) &&
            !add_knob(dials, knob, error))
            return fail_within(error, "%s", allocator->name);
    }
    size_t kept = 0;
    for (size_t i = 0; i < dials->count; i++) {
        if (dials->items[i].count)
            dials->items[kept++] = dials->items[i];
    }
    dials->count = kept;
    return true;
}

static void apply(const struct knob *knob, const char *value, struct allocator *allocator)
{
    if (!knob->list) {
        allocator_replace_variable(allocator, knob->name, value);
        return;
    }
    const char *items = allocator_variable(allocator, knob->list);
    char *more = items && *items ? xasprintf("%s%c%s%c%s", items, knob->separator, knob->name,
                                             knob->joiner, value)
                                 : xasprintf("%s%c%s", knob->name, knob->joiner, value);
    allocator_replace_variable(allocator, knob->list, more);
    free(more);
}

void dials_apply(const struct dials *dials, const struct positions *positions,
                 struct allocator *allocator)
{
    for (size_t i = 0; i < dials->count; i++) {
        if (positions->of[i])
            apply(dials->items[i].knob, dials->items[i].values[positions->of[i] - 1], allocator);
    }
}

void dials_describe(const struct dials *dials, const struct positions *positions, char ***texts,
                    size_t *count)
{
    for (size_t i = 0; i < dials->count; i++) {
        if (positions->of[i])
            texts_add(texts, count, "%s=%s", dials->items[i].knob->name,
                      dials->items[i].values[positions->of[i] - 1]);
    }
}

size_t count_settings(const struct positions *positions)
{
    size_t count = 0;
    for (size_t i = 0; i < MOST_DIALS; i++)
        count += positions->of[i] != 0;
    return count;
}
