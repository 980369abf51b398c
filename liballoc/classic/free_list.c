#include "liballoc/classic/free_list.h"

#include "liballoc/classic/design.h"

unsigned free_list_for(size_t units)
{
    return design.fit == FIT_SEGREGATED ? 31 - (unsigned)__builtin_clz((unsigned)units) : 0;
}

static void link_between(struct free_list *list, struct block *block, struct free_links place)
{
    *links_of(block) = place;
    *(place.previous ? &links_of(place.previous)->next : &list->first) = block;
    *(place.next ? &links_of(place.next)->previous : &list->last) = block;
}

void free_lists_insert(struct free_lists *lists, struct block *block)
{
    struct free_list *list = &lists->lists[free_list_for(block->units)];
    struct free_links place = {.next = list->first};
    if (design.order == ORDER_FIFO)
        place = (struct free_links){.previous = list->last};
    while (design.order == ORDER_ADDRESS && place.next && (uintptr_t)place.next < (uintptr_t)block)
        place = (struct free_links){links_of(place.next)->next, place.next};
    link_between(list, block, place);
}

void free_lists_remove(struct free_lists *lists, struct block *block)
{
    struct free_list *list = &lists->lists[free_list_for(block->units)];
    struct free_links place = *links_of(block);
    *(place.previous ? &links_of(place.previous)->next : &list->first) = place.next;
    *(place.next ? &links_of(place.next)->previous : &list->last) = place.previous;
    if (lists->rover == block)
        lists->rover = place.next;
}

size_t free_lists_take_front(struct free_lists *lists, struct block *block, size_t units)
{
    size_t whole = block->units;
    struct free_links place = *links_of(block);
    bool had_rover = lists->rover == block;
    free_lists_remove(lists, block);
    if (whole - units < BLOCK_LEAST_UNITS)
        return whole;

    struct block *rest = block_at(block, units);
    block_lay_unused(rest, whole - units, BLOCK_FREE);
    if (free_list_for(rest->units) == free_list_for(whole))
        link_between(&lists->lists[free_list_for(whole)], rest, place);
    else
        free_lists_insert(lists, rest);
    if (had_rover)
        lists->rover = rest;
    return units;
}

static struct block *first_fit(struct block *from, const struct block *end, size_t units)
{
    for (struct block *block = from; block != end; block = links_of(block)->next) {
        if (block->units >= units)
            return block;
    }
    return NULL;
}

static struct block *next_fit(struct free_lists *lists, size_t units)
{
    struct block *found = first_fit(lists->rover, NULL, units);
    if (!found)
        found = first_fit(lists->lists[0].first, lists->rover, units);
    if (found)
        lists->rover = found;
    return found;
}

static struct block *best_fit(struct block *first, size_t units)
{
    struct block *best = NULL;
    for (struct block *block = first; block; block = links_of(block)->next) {
        if (block->units == units)
            return block;
        if (block->units > units && (!best || block->units < best->units))
            best = block;
    }
    return best;
}

static struct block *worst_fit(struct block *first, size_t units)
{
    struct block *worst = NULL;
    for (struct block *block = first; block; block = links_of(block)->next) {
        if (block->units >= units && (!worst || block->units > worst->units))
            worst = block;
    }
    return worst;
}

static struct block *segregated_fit(const struct free_lists *lists, size_t units)
{
    struct block *found = NULL;
    for (unsigned list = free_list_for(units); list < FREE_LIST_COUNT && !found; list++)
        found = first_fit(lists->lists[list].first, NULL, units);
    return found;
}

struct block *free_lists_search(struct free_lists *lists, size_t units)
{
    switch (design.fit) {
    case FIT_NEXT:
        return next_fit(lists, units);
    case FIT_BEST:
        return best_fit(lists->lists[0].first, units);
    case FIT_WORST:
        return worst_fit(lists->lists[0].first, units);
    case FIT_SEGREGATED:
        return segregated_fit(lists, units);
    default:
        return first_fit(lists->lists[0].first, NULL, units);
    }
}
