/* One order for all that happens in a recording: by its clock, then by process, then by record. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* In place of a process: after all the calls of that time. `record` then holds an enum epilogue. */
#define AFTER_CALLS UINT32_MAX

enum epilogue {
    EPILOGUE_AS_LEFT,
    EPILOGUE_CLEAN_UP, /* of a process that ends then */
    EPILOGUE_EXIT,
};

struct place {
    uint64_t time; /* ns from the first replayed process's start */
    uint32_t process;
    uint64_t record; /* of that process: so many are done */
};

static inline bool place_before(const struct place *place, const struct place *other)
{
    if (place->time != other->time)
        return place->time < other->time;
    if (place->process != other->process)
        return place->process < other->process;
    return place->record < other->record;
}

static inline int place_compare(const struct place *place, const struct place *other)
{
    return (int)place_before(other, place) - (int)place_before(place, other);
}
