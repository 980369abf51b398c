#include "replayer/measure/kinds.h"

#include "support/memory.h"
#include "support/text_buffer.h"

#include <stdlib.h>
#include <string.h>

enum {
    LONGEST_NAME = 60
};

struct named_process {
    char *name, *key; /* processes of one key are of one kind */
    uint32_t process;
};

struct kind {
    const struct named_process *members;
    size_t count;
    uint64_t weight;
};

/* A program that has not renamed itself goes without its folder. */
static char *name_of(const struct trace_image *image)
{
    struct text_buffer buffer;
    FILE *out = text_buffer_open(&buffer);
    fputs(image->title, out);
    for (const char *const *word = image->origin.command; !*image->title && *word; word++)
        fprintf(out, "%s%s", word == image->origin.command ? "" : " ", *word);
    char *whole = text_buffer_close(&buffer);
    const char *slash = memrchr(whole, '/', strcspn(whole, " :"));
    char *name = xstrdup(*whole ? slash ? slash + 1 : whole : "(unnamed)");
    free(whole);
    return name;
}

/* The program; with its role, if it has a title such as "nginx: worker process". Further words
 * tell of one process's state or input, and so do numbers. */
static char *key_of(const char *name, bool is_forked)
{
    size_t length = strcspn(name, " ");
    bool has_role = length > 0 && name[length - 1] == ':' && name[length];
    if (has_role)
        length += 1 + strcspn(name + length + 1, " 0123456789");
    return xasprintf("%.*s%s", (int)length, name, is_forked && !has_role ? " (forked)" : "");
}

static int by_key(const void *left, const void *right)
{
    const struct named_process *a = left;
    const struct named_process *b = right;
    int order = strcmp(a->key, b->key);
    return order ? order : a->process < b->process ? -1 : 1;
}

static int by_weight(const void *left, const void *right)
{
    const struct kind *a = left;
    const struct kind *b = right;
    if (a->weight != b->weight)
        return a->weight > b->weight ? -1 : 1;
    return a->members < b->members ? -1 : 1;
}

/* The words that all its members' names begin with. */
static char *name_kind(const struct kind *kind)
{
    const char *first = kind->members[0].name;
    size_t length = 0;
    for (size_t end = 1; first[end - 1] && end <= LONGEST_NAME; end++) {
        bool is_common = first[end] == ' ' || !first[end];
        for (size_t i = 1; is_common && i < kind->count; i++) {
            const char *other = kind->members[i].name;
            is_common = strncmp(first, other, end) == 0 && (other[end] == ' ' || !other[end]);
        }
        length = is_common ? end : length;
    }
    const char *key = kind->members[0].key;
    const char *forked = strstr(key, " (forked)");
    if (length < (forked ? (size_t)(forked - key) : strlen(key)))
        return xstrdup(key);
    return xasprintf("%.*s%s", (int)length, first, forked ? forked : "");
}

static size_t gather(const struct cast *cast, const struct named_process *named, struct kind *kinds)
{
    size_t count = 0;
    for (size_t i = 0; i < cast->count; i++) {
        if (i == 0 || strcmp(named[i].key, named[i - 1].key) != 0)
            kinds[count++].members = &named[i];
        kinds[count - 1].count++;
        kinds[count - 1].weight += cast->members[named[i].process].image->counts.peak_live_bytes;
    }
    qsort(kinds, count, sizeof *kinds, by_weight);
    return count;
}

uint8_t *sort_into_kinds(const struct cast *cast, struct trace_result *result)
{
    struct named_process *named = xcalloc(cast->count, sizeof *named);
    for (uint32_t i = 0; i < cast->count; i++) {
        const struct trace_image *image = cast->members[i].image;
        char *name = name_of(image);
        named[i] = (struct named_process){name, key_of(name, image->origin.is_forked), i};
    }
    qsort(named, cast->count, sizeof *named, by_key);
    struct kind *kinds = xcalloc(cast->count, sizeof *kinds);
    size_t count = gather(cast, named, kinds);

    uint8_t *kind_of = xcalloc(cast->count, sizeof *kind_of);
    result->kinds = xcalloc(MOST_KINDS, sizeof *result->kinds);
    for (size_t i = 0; i < count; i++) {
        if (i < MOST_KINDS)
            result->kinds[result->kinds_count++].name = i + 1 == MOST_KINDS && count > MOST_KINDS
                                                            ? xstrdup("others")
                                                            : name_kind(&kinds[i]);
        struct process_kind *kind = &result->kinds[result->kinds_count - 1];
        for (const struct named_process *member = kinds[i].members;
             member < kinds[i].members + kinds[i].count; member++) {
            kind_of[member->process] = (uint8_t)(result->kinds_count - 1);
            kind->processes++;
            kind->events += cast->members[member->process].image->counts.events;
        }
    }
    for (size_t i = 0; i < cast->count; i++) {
        free(named[i].name);
        free(named[i].key);
    }
    free(named);
    free(kinds);
    return kind_of;
}
