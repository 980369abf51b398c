#include "tracer/preload/stacks/stacks.h"

#include "tracer/preload/lane.h"
#include "tracer/preload/module.h"
#include "tracer/preload/stacks/unload.h"
#include "tracer/preload/stacks/unwinder.h"
#include "tracer/preload/thread.h"

#include <errno.h>
#include <string.h>
#include <sys/param.h>

enum {
    /* One page of slots to begin with; a thread that meets many stacks gets more. */
    FIRST_SLOTS = 512,
    SLOT_GROWTH = 2,
    MOST_BUILD_ID_BYTES = 64,
};

/* A stack is known by a 64-bit hash alone. The buffers are here as the program's stack may be
 * small. */
struct stack_cache {
    uint64_t until_sample;
    uint64_t random;
    uint64_t layout; /* the unload_layout() for which `defined`, `modules` and `hashes` hold */
    size_t slot_count, definitions;
    size_t module_count;
    size_t defined_depth;
    uintptr_t defined[UNWINDER_MOST_FRAMES]; /* the last definition, the outermost frame first */
    const struct link_map *modules[SPOOL_MODULE_SLOTS];
    char path[PATH_MAX];
    uint64_t hashes[SPOOL_STACK_SLOTS];
    struct unwinder unwinder;
};

/* From 1 to 2N-1, so N on average: a fixed step could fall in with a loop of the program's. */
static uint64_t next_sample_distance(struct stack_cache *cache)
{
    cache->random = cache->random * HASH_MIXER + 1;
    uint64_t every = settings.stack_every;
    return 1 + (uint64_t)((unsigned __int128)cache->random * (2 * every - 1) >> 64);
}

static struct stack_cache *make_cache(const struct lane *lane)
{
    unwinder_check_inheritance();
    int saved_errno = errno;
    struct stack_cache *cache = map_memory(sizeof *cache);
    errno = saved_errno;
    if (cache) {
        cache->slot_count = FIRST_SLOTS;
        cache->random = lane->current.offset * HASH_MIXER;
        cache->until_sample = next_sample_distance(cache);
    }
    return cache;
}

static void define_module(struct lane *lane, size_t slot, const struct module *module)
{
    const uint8_t *id = NULL;
    size_t id_bytes = module_build_id(module, &id);
    id_bytes = id_bytes <= MOST_BUILD_ID_BYTES ? id_bytes : 0;
    struct text path = TEXT_IN(lane->stacks->path);
    module_path(module, &path);

    size_t payload = 3 + (id_bytes + path.length + sizeof(uint64_t) - 1) / sizeof(uint64_t);
    uint64_t *word = lane_reserve(lane, 1 + payload);
    if (!word)
        return;
    word[0] = spool_long_word(SPOOL_DEFINE_MODULE, payload);
    word[1] = slot;
    word[2] = id_bytes;
    word[3] = path.length;
    if (id_bytes)
        memcpy(&word[4], id, id_bytes);
    memcpy((char *)&word[4] + id_bytes, path.bytes, path.length);
    lane_commit(lane, word + 1 + payload);
}

static uint64_t module_slot(struct lane *lane, const struct module *module)
{
    struct stack_cache *cache = lane->stacks;
    if (!module->map)
        return SPOOL_NO_MODULE;
    for (size_t slot = 0; slot < cache->module_count; slot++) {
        if (cache->modules[slot] == module->map)
            return slot;
    }
    define_module(lane, cache->module_count, module);
    cache->modules[cache->module_count] = module->map;
    return cache->module_count++;
}

/* Turns the frames into the spool's form, in place. */
static void locate_frames(struct lane *lane, uintptr_t *frames, size_t depth)
{
    if (lane->stacks->module_count + depth > SPOOL_MODULE_SLOTS)
        lane->stacks->module_count = 0;
    struct module module = {0};
    uint64_t in_module = SPOOL_NO_MODULE;
    for (size_t i = 0; i < depth; i++) {
        if (!module_holds(&module, frames[i] - 1)) { /* a call may be a module's last instruction */
            module = module_at(frames[i] - 1);
            in_module = module_slot(lane, &module);
        }
        uint64_t address = frames[i] - (module.map ? module.map->l_addr : 0);
        address &= (UINT64_C(1) << SPOOL_FRAME_MODULE_SHIFT) - 1;
        frames[i] = in_module << SPOOL_FRAME_MODULE_SHIFT | address;
    }
}

/* A recursive program has a million stacks, and most differ from the last in a few inner frames.
 * The fences are for a handler that jumps out: nothing is shared with half a definition. */
static void define_stack(struct lane *lane, size_t slot, uintptr_t *frames, size_t depth)
{
    struct stack_cache *cache = lane->stacks;
    size_t shared = 0;
    while (shared < MIN(depth, cache->defined_depth) &&
           cache->defined[shared] == frames[depth - 1 - shared])
        shared++;
    cache->defined_depth = 0;
    atomic_signal_fence(memory_order_seq_cst);
    for (size_t i = shared; i < depth; i++)
        cache->defined[i] = frames[depth - 1 - i];

    size_t inner = depth - shared;
    locate_frames(lane, frames, inner);
    uint64_t *word = lane_reserve(lane, 2 + inner);
    if (!word)
        return;
    word[0] = spool_long_word(SPOOL_DEFINE_STACK, 1 + inner);
    word[1] = shared << SPOOL_SHARED_FRAMES_SHIFT | slot;
    memcpy(&word[2], frames, inner * sizeof *frames);
    lane_commit(lane, word + 2 + inner);
    atomic_signal_fence(memory_order_seq_cst);
    cache->defined_depth = depth;
}

static uint64_t mix(uint64_t value)
{
    unsigned __int128 product = (unsigned __int128)value * HASH_MIXER;
    return (uint64_t)product ^ (uint64_t)(product >> 64);
}

/* The multiplications do not wait for each other. An odd rotation gives 64 frames 64 positions. */
static uint64_t hash_of(const uintptr_t *frames, size_t depth, uint64_t seed)
{
    uint64_t hash = mix(seed);
    for (size_t i = 0; i < depth; i++)
        hash = (hash << 23 | hash >> 41) + mix(frames[i]);
    return mix(hash);
}

static size_t slot_of_stack(struct lane *lane, uintptr_t *frames, size_t depth)
{
    struct stack_cache *cache = lane->stacks;
    uint64_t layout = unload_layout();
    if (layout != cache->layout || layout == LAYOUT_CHANGING)
        cache->module_count = cache->defined_depth = 0;
    cache->layout = layout;

    uint64_t hash = hash_of(frames, depth, layout) | UINT64_C(1) << 63; /* 0 is an empty slot */
    size_t slot = hash & (cache->slot_count - 1);
    if (cache->hashes[slot] == hash && layout != LAYOUT_CHANGING)
        return slot;
    cache->hashes[slot] = 0;
    define_stack(lane, slot, frames, depth);
    cache->hashes[slot] = hash;
    if (++cache->definitions > cache->slot_count / 2 && cache->slot_count < SPOOL_STACK_SLOTS) {
        cache->slot_count *= SLOT_GROWTH;
        cache->definitions = 0;
    }
    return slot;
}

void stacks_note_site(struct lane *lane, uintptr_t caller)
{
    if (guard_encloses(thread.own_work, thread.guard)) {
        lane_add_value(lane, SPOOL_OWN, 0);
        return;
    }
    thread.own_work = 0;
    if (!lane->stacks)
        lane->stacks = make_cache(lane);
    struct stack_cache *cache = lane->stacks;
    if (!cache || --cache->until_sample)
        return;
    cache->until_sample = next_sample_distance(cache);

    int saved_errno = errno;
    struct frames stack = unwinder_capture(lane, &cache->unwinder, caller);
    lane_add_value(lane, SPOOL_STACK, slot_of_stack(lane, stack.addresses, stack.depth));
    errno = saved_errno;
}
