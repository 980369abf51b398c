#include "liballoc/debug/stacks.h"

#include "liballoc/base/message.h"
#include "liballoc/base/os.h"

#include <dlfcn.h>
#include <link.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

/* Up to 1 GiB of stacks, in pieces that never move, so that printing needs no lock. A stack is its
 * depth and then its frames, and its id is the number of its first frame's word. */
enum {
    SHELF_WORDS = 1 << 15,
    MOST_SHELVES = 4096,
    FIRST_INDEX_SLOTS = 4096
};

/* A stack is known by its hash alone: a clash in 64 bits would cost one wrong stack in a report. */
struct index_slot {
    uint64_t hash;
    stack_id id;
};

static void **shelves[MOST_SHELVES];
static size_t words_used;

static struct {
    struct index_slot *slots;
    size_t capacity; /* a power of two, at least twice `count` */
    size_t count;
} by_hash;

/* No multiplication waits for another, which matters at two stacks for each block. */
static uint64_t hash_of(const struct stack *stack)
{
    const uint64_t multiplier = 0x9e3779b97f4a7c15;
    uint64_t hash = stack->depth;
    for (size_t i = 0; i < stack->depth; i++)
        hash = (hash << 13 | hash >> 51) + (uintptr_t)stack->frames[i] * multiplier;
    return hash ^ hash >> 32;
}

static struct index_slot *slot_for(struct index_slot *slots, size_t capacity, uint64_t hash)
{
    size_t at = hash & (capacity - 1);
    while (slots[at].id && slots[at].hash != hash)
        at = (at + 1) & (capacity - 1);
    return &slots[at];
}

COLD static bool grow_index(void)
{
    size_t capacity = MAX(2 * by_hash.capacity, FIRST_INDEX_SLOTS);
    struct index_slot *slots = os_map(NULL, capacity * sizeof *slots);
    if (!slots)
        return false;
    for (size_t i = 0; i < by_hash.capacity; i++) {
        if (by_hash.slots[i].id)
            *slot_for(slots, capacity, by_hash.slots[i].hash) = by_hash.slots[i];
    }
    os_unmap(by_hash.slots, by_hash.capacity * sizeof *slots);
    by_hash.slots = slots;
    by_hash.capacity = capacity;
    return true;
}

static void **word_at(size_t number)
{
    return &shelves[number / SHELF_WORDS][number % SHELF_WORDS];
}

static stack_id shelve(const struct stack *stack)
{
    size_t first = words_used;
    if (first % SHELF_WORDS + 1 + stack->depth > SHELF_WORDS)
        first = round_up(first, SHELF_WORDS);
    size_t shelf = first / SHELF_WORDS;
    if (shelf == MOST_SHELVES)
        return 0;
    if (!shelves[shelf])
        shelves[shelf] = os_map(NULL, SHELF_WORDS * sizeof(void *));
    if (!shelves[shelf])
        return 0;
    *word_at(first) = (void *)stack->depth;
    memcpy(word_at(first + 1), stack->frames, stack->depth * sizeof(void *));
    words_used = first + 1 + stack->depth;
    return (stack_id)first + 1;
}

stack_id stacks_intern(const struct stack *stack)
{
    if (unlikely(2 * by_hash.count >= by_hash.capacity) && !grow_index())
        return 0;
    uint64_t hash = hash_of(stack);
    struct index_slot *slot = slot_for(by_hash.slots, by_hash.capacity, hash);
    if (unlikely(!slot->id)) {
        *slot = (struct index_slot){hash, shelve(stack)};
        by_hash.count += slot->id != 0;
    }
    return slot->id;
}

/* dladdr knows only exported functions. libunwind knows the others, but in a stripped file it
 * offers the exported one before, which dladdr has just ruled out. */
static void name_function(const char *address, const Dl_info *info, char *name, size_t capacity)
{
    size_t offset;
    Dl_info before;
    if (info->dli_sname)
        snprintf(name, capacity, "%s", info->dli_sname);
    else if (!unwinder_name(address, name, capacity, &offset) ||
             (dladdr(address - offset, &before) && before.dli_saddr == address - offset))
        snprintf(name, capacity, "??");
}

/* Shows the address of the call itself, in the form that addr2line takes. */
static void print_frame(size_t number, const char *returns_to)
{
    const char *call = returns_to - 1;
    Dl_info info;
    struct link_map *module;
    if (!dladdr1(call, &info, (void **)&module, RTLD_DL_LINKMAP)) {
        write_line(STDERR_FILENO, "    #%zu ?? (%p)", number, (const void *)call);
        return;
    }
    char name[256];
    name_function(call, &info, name, sizeof name);
    write_line(STDERR_FILENO, "    #%zu %s (%s+%#zx)", number, name, info.dli_fname,
               (size_t)call - module->l_addr);
}

void stacks_print_frames(const char *heading, void *const *frames, size_t depth)
{
    if (depth)
        write_line(STDERR_FILENO, "  %s:", heading);
    for (size_t i = 0; i < depth; i++)
        print_frame(i, frames[i]);
}

void stacks_print(const char *heading, stack_id id)
{
    if (id)
        stacks_print_frames(heading, word_at(id), (size_t)*word_at(id - 1));
}
