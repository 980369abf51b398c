#include "liballoc/classic/mapping.h"

#include "liballoc/base/os.h"
#include "liballoc/classic/owner.h"

struct mappings mappings;

static bool set_owner(const struct mapping *mapping, unsigned owner)
{
    return owner_claim(align_down(mapping, OWNER_STEP), OWNER_STEP, owner);
}

static void *enter(struct mapping *mapping, void *start, size_t length)
{
    block_set_magic(&mapping->tag, MAGIC_LIVE);
    mapping->start = start;
    mapping->length = length;
    mapping->previous = NULL;
    lock_acquire(&mappings.lock);
    mapping->next = mappings.first;
    if (mapping->next)
        mapping->next->previous = mapping;
    mappings.first = mapping;
    lock_release(&mappings.lock);
    return mapping + 1;
}

/* Before the pages go: from then on another thread may map and claim them. */
static void leave(struct mapping *mapping)
{
    lock_acquire(&mappings.lock);
    *(mapping->previous ? &mapping->previous->next : &mappings.first) = mapping->next;
    if (mapping->next)
        mapping->next->previous = mapping->previous;
    lock_release(&mappings.lock);
    set_owner(mapping, OWNER_NOBODY);
}

/* Claims the pages, if there are any, for a block that lies `offset` into them. */
static char *claim(char *start, size_t offset, size_t length)
{
    if (!start || set_owner(mapping_of(start + offset), OWNER_MAPPING))
        return start;
    os_unmap(start, length);
    return NULL;
}

void *mapping_allocate(size_t size, size_t alignment)
{
    size_t offset = round_up(sizeof(struct mapping), MIN(alignment, os_page_size()));
    size_t length = round_up(offset + MAX(size, 1), os_page_size());
    char *start = claim(os_map_aligned(length, alignment, -offset), offset, length);
    return start ? enter(mapping_of(start + offset), start, length) : NULL;
}

void mapping_free(struct mapping *mapping)
{
    leave(mapping);
    if (!os_unmap(mapping->start, mapping->length))
        os_discard(mapping->start, mapping->length);
}

/* The target is claimed first, because a move cannot be undone. */
static void *move(struct mapping *mapping, size_t offset, size_t length)
{
    char *target = claim(os_reserve_target(mapping->length, length, 1, 0), offset, length);
    if (!target)
        return NULL;
    leave(mapping);
    set_owner(mapping_of(target + offset), OWNER_NOBODY); /* a failed move may lose the target */
    bool has_moved = os_move(mapping->start, mapping->length, length, target);
    set_owner(has_moved ? mapping_of(target + offset) : mapping, OWNER_MAPPING);
    if (has_moved)
        return enter(mapping_of(target + offset), target, length);
    enter(mapping, mapping->start, mapping->length);
    return NULL;
}

void *mapping_resize(struct mapping *mapping, size_t size)
{
    size_t offset = distance(mapping->start, mapping + 1);
    size_t length = round_up(offset + size, os_page_size());
    if (length == mapping->length)
        return mapping + 1;
    if (length > mapping->length) {
        enum os_growth growth = os_grow_in_place(mapping->start, mapping->length, length);
        if (growth != OS_GROWN)
            return growth == OS_MUST_MOVE ? move(mapping, offset, length) : NULL;
    } else if (!os_unmap(mapping->start + length, mapping->length - length)) {
        return mapping + 1;
    }
    lock_acquire(&mappings.lock);
    mapping->length = length;
    lock_release(&mappings.lock);
    return mapping + 1;
}
