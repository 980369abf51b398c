#include "liballoc/file_heap/space.h"

/* How many records of the request's own list a quick search looks at. */
enum {
    QUICK_TRIES = 8
};

static struct record *at(const struct space *space, uint64_t place)
{
    return record_at(space->file, place);
}

static size_t list_for(uint64_t size)
{
    unsigned magnitude = 63 - (unsigned)__builtin_clzll(size);
    size_t step = (size >> (magnitude - SPACE_STEP_BITS)) % (1 << SPACE_STEP_BITS);
    return magnitude << SPACE_STEP_BITS | step;
}

/* Opening a heap should not dirty the pages that are right already. */
static void update(uint64_t *scratch, uint64_t value)
{
    if (*scratch != value)
        *scratch = value;
}

static void enlist(struct space *space, uint64_t place)
{
    uint64_t *list = &space->lists[list_for(record_size(at(space, place)))];
    at(space, place)->next = *list;
    at(space, place)->previous = 0;
    if (*list)
        at(space, *list)->previous = place;
    *list = place;
}

static void delist(struct space *space, uint64_t place)
{
    const struct record *record = at(space, place);
    if (record->previous)
        at(space, record->previous)->next = record->next;
    else
        space->lists[list_for(record_size(record))] = record->next;
    if (record->next)
        at(space, record->next)->previous = record->previous;
}

static bool is_end(const struct space *space, uint64_t place)
{
    return place == sealed_value(&space->file->end);
}

static void tell_next(struct space *space, uint64_t place, uint64_t size)
{
    if (is_end(space, place + size))
        space->last = place;
    else
        update(&at(space, place + size)->size_before, size);
}

static void lay(struct space *space, uint64_t place, uint64_t size, uint64_t state)
{
    commit(space->file, &at(space, place)->size, size | state);
    tell_next(space, place, size);
}

static bool is_free(const struct space *space, uint64_t place)
{
    return !is_end(space, place) && !record_is_in_use(at(space, place));
}

void space_rebuild(struct space *space, struct file_header *file)
{
    *space = (struct space){.file = file};
    update(&at(space, FIRST_RECORD)->size_before, 0);
    for (uint64_t place = FIRST_RECORD, size; !is_end(space, place); place += size) {
        size = record_size(at(space, place));
        if (is_free(space, place)) {
            while (is_free(space, place + size)) {
                size += record_size(at(space, place + size));
                lay(space, place, size, 0);
            }
            enlist(space, place);
        }
        tell_next(space, place, size);
    }
}

static uint64_t find(const struct space *space, uint64_t size, bool thorough)
{
    size_t list = list_for(size);
    size_t tries = thorough ? SIZE_MAX : QUICK_TRIES;
    for (uint64_t place = space->lists[list]; place && tries--; place = at(space, place)->next) {
        if (record_size(at(space, place)) >= size)
            return place;
    }
    while (++list < SPACE_LIST_COUNT) {
        if (space->lists[list])
            return space->lists[list];
    }
    return space_free_at_end(space) >= size ? space->last : 0;
}

uint64_t space_take(struct space *space, uint64_t size, bool thorough)
{
    uint64_t place = find(space, size, thorough);
    if (!place)
        return 0;
    delist(space, place);
    uint64_t rest = record_size(at(space, place)) - size;
    if (rest >= LEAST_RECORD) {
        /* It lies within the free record, and so counts only once that is cut short. */
        lay(space, place + size, rest, 0);
        enlist(space, place + size);
    } else {
        size += rest;
    }
    lay(space, place, size, RECORD_IN_USE);
    return place;
}

void space_release(struct space *space, uint64_t place)
{
    uint64_t size = record_size(at(space, place));
    if (is_free(space, place + size)) {
        delist(space, place + size);
        size += record_size(at(space, place + size));
    }
    lay(space, place, size, 0);
    uint64_t before = at(space, place)->size_before;
    if (before && is_free(space, place - before)) {
        place -= before;
        delist(space, place);
        lay(space, place, before + size, 0);
    }
    enlist(space, place);
}

uint64_t space_free_at_end(const struct space *space)
{
    return is_free(space, space->last) ? record_size(at(space, space->last)) : 0;
}

void space_extend(struct space *space, uint64_t end)
{
    uint64_t place = sealed_value(&space->file->end);
    at(space, place)->size_before = place - space->last;
    commit(space->file, &at(space, place)->size, end - place);
    commit(space->file, &space->file->end, end);
    space_release(space, place);
}
