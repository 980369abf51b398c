#include "replayer/measure/census.h"

#include "replayer/measure/map_maker.h"
#include "support/key_map.h"
#include "support/memory.h"

#include <math.h>
#include <stdlib.h>
#include <sys/param.h>

enum {
    BLOCK_ALIGNMENT = 16, /* no block can begin in a gap that ends at such a boundary */
    /* A mapping that has less than this and no block is left off the map: a stack, as a rule. */
    LEAST_EMPTY_REGION_PAGES = 8,
    PAGE_NUMBER_BITS = 44,
};

struct page_tally {
    uint32_t live, rounding, headers, blocks;
    uint32_t unused; /* a part of `live` */
    float weight;    /* the process's share of the page */
};

struct census {
    const struct snapshot *snapshot;
    unsigned page_bits;
    struct key_map holders; /* by family and page: the processes in which it is shared */
    double parts[HEAP_PARTS];
    uint64_t untouched_bytes;
    struct map_maker maker;
    struct holdings *holdings;
    struct key_map holding_of_birth;

    /* The process at hand. */
    const struct process_snapshot *process;
    struct page_tally *pages;
    size_t last_run; /* neighbouring slots often hold neighbouring blocks */
};

static const struct cast_member *member_of(const struct census *census, uint32_t process)
{
    return &census->snapshot->plan->survey->cast.members[process];
}

static uint64_t key_of(const struct census *census, const struct process_snapshot *process,
                       uint64_t page)
{
    return (uint64_t)member_of(census, process->process)->family << PAGE_NUMBER_BITS ^ page;
}

static void count_holders(struct census *census, const struct process_snapshot *process)
{
    for (size_t i = 0; i < process->run_count; i++) {
        const struct page_run *run = &process->runs[i];
        for (uint64_t page = run->first; run->is_shared && page < run->first + run->count; page++) {
            uint64_t key = key_of(census, process, page);
            uint32_t holders = key_map_get(&census->holders, key);
            key_map_put(&census->holders, key, holders == KEY_MAP_ABSENT ? 1 : holders + 1);
        }
    }
}

/* The runs of one region. */
struct run_range {
    const struct page_run *first, *end;
};

static struct run_range region_from(const struct process_snapshot *process, size_t run)
{
    struct run_range range = {&process->runs[run], &process->runs[run]};
    while (range.end < process->runs + process->run_count &&
           range.end->region == range.first->region)
        range.end++;
    return range;
}

/* A shared page with one holder is the kernel's page of zeros, which is nobody's. */
static void weigh_region(struct census *census, struct run_range range)
{
    double own_pages = 0;
    double shared_pages = 0;
    for (const struct page_run *run = range.first; run < range.end; run++) {
        for (uint64_t i = 0; i < run->count; i++) {
            float weight = 1;
            if (run->is_shared) {
                uint32_t holders =
                    key_map_get(&census->holders, key_of(census, census->process, run->first + i));
                weight = holders > 1 ? 1 / (float)holders : 0;
            }
            census->pages[run->index + i].weight = weight;
            *(run->is_shared ? &shared_pages : &own_pages) += weight;
        }
    }
    if (!(shared_pages > 0))
        return;
    double share_pages = (double)census->process->regions[range.first->region].share_bytes /
                         (double)census->snapshot->page_bytes;
    float scale = (float)(fmax(share_pages - own_pages, 0) / shared_pages);
    for (const struct page_run *run = range.first; run < range.end; run++) {
        for (uint64_t i = 0; run->is_shared && i < run->count; i++)
            census->pages[run->index + i].weight *= scale;
    }
}

/* The first run that ends after the page; run_count if there is none. */
static size_t find_run(struct census *census, uint64_t page)
{
    const struct page_run *runs = census->process->runs;
    size_t low = 0;
    size_t high = census->process->run_count;
    if (census->last_run < high &&
        page - runs[census->last_run].first < runs[census->last_run].count)
        return census->last_run;
    while (low < high) {
        size_t middle = (low + high) / 2;
        if (runs[middle].first + runs[middle].count <= page)
            low = middle + 1;
        else
            high = middle;
    }
    return census->last_run = low;
}

/* A way through the resident pages under one block. */
struct walk {
    size_t run;
    uint64_t next_page, last_page;
    struct page_tally *tally;
    uint64_t from, to; /* the page's addresses */
};

static struct walk walk_under(struct census *census, const struct listed_block *block)
{
    uint64_t first = block->address >> census->page_bits;
    return (struct walk){.run = find_run(census, first),
                         .next_page = first,
                         .last_page =
                             (block->address + MAX(block->usable, 1) - 1) >> census->page_bits};
}

static inline bool walk_on(const struct census *census, struct walk *walk)
{
    for (; walk->next_page <= walk->last_page && walk->run < census->process->run_count;
         walk->run++) {
        const struct page_run *run = &census->process->runs[walk->run];
        uint64_t page = walk->next_page = MAX(walk->next_page, run->first);
        if (page > walk->last_page || page >= run->first + run->count)
            continue;
        walk->tally = &census->pages[run->index + page - run->first];
        walk->from = page << census->page_bits;
        walk->to = ++walk->next_page << census->page_bits;
        return true;
    }
    return false;
}

static uint32_t bytes_on_page(const struct walk *walk, uint64_t from, uint64_t to)
{
    from = MAX(from, walk->from);
    to = MIN(to, walk->to);
    return to > from ? (uint32_t)(to - from) : 0;
}

static void tally_block(void *context, const struct listed_block *block)
{
    struct census *census = context;
    uint64_t live_end = block->address + block->size;
    uint64_t usable_end = block->address + block->usable;
    uint64_t header_end = block->usable >= BLOCK_ALIGNMENT
                              ? roundup(usable_end, (uint64_t)BLOCK_ALIGNMENT)
                              : usable_end;
    uint64_t resident = 0;
    for (struct walk walk = walk_under(census, block); walk_on(census, &walk);) {
        uint32_t live = bytes_on_page(&walk, block->address, live_end);
        walk.tally->live += live;
        walk.tally->unused += bytes_on_page(&walk, live_end - block->unused, live_end);
        walk.tally->rounding += bytes_on_page(&walk, live_end, usable_end);
        walk.tally->headers += bytes_on_page(&walk, usable_end, header_end);
        walk.tally->blocks++;
        resident += walk.tally->weight > 0 ? live : 0;
    }
    if (!block->is_inherited)
        census->untouched_bytes += block->size - resident;
}

static uint64_t used_bytes(const struct census *census, const struct page_tally *page)
{
    return MIN((uint64_t)page->live + page->rounding + page->headers, census->snapshot->page_bytes);
}

static double pinned_bytes(const struct census *census, const struct page_tally *page)
{
    return page->weight * (double)(census->snapshot->page_bytes - used_bytes(census, page));
}

static void add_region(struct census *census, struct run_range range)
{
    const struct page_tally *first = &census->pages[range.first->index];
    const struct page_tally *end = &census->pages[range.end[-1].index + range.end[-1].count];
    bool is_heap = end - first >= LEAST_EMPTY_REGION_PAGES &&
                   !census->process->regions[range.first->region].has_worker_flags;
    for (const struct page_tally *page = first; page < end && !is_heap; page++)
        is_heap = page->blocks > 0;
    uint64_t page_bytes = census->snapshot->page_bytes;
    for (const struct page_tally *page = first; page < end && is_heap; page++) {
        double weight = page->weight;
        uint64_t used = used_bytes(census, page);
        map_maker_add(&census->maker,
                      page->blocks ? fullness_of(used - MIN(page->unused, used), page_bytes)
                                   : FULLNESS_EMPTY,
                      weight * (double)page_bytes);
        if (!page->blocks)
            continue;
        /* What does not fit is taken from the headers: blocks may be aligned to less. */
        uint64_t live = MIN(page->live, used);
        uint64_t rounding = MIN(page->rounding, used - live);
        uint64_t unused = MIN(page->unused, live);
        census->parts[PART_LIVE] += weight * (double)(live - unused);
        census->parts[PART_UNUSED] += weight * (double)unused;
        census->parts[PART_ROUNDING] += weight * (double)rounding;
        census->parts[PART_HEADERS] += weight * (double)(used - live - rounding);
        census->parts[PART_PINNED] += pinned_bytes(census, page);
    }
}

static struct holding *holding_of(struct census *census, uint64_t birth)
{
    struct holdings *holdings = census->holdings;
    uint32_t index = key_map_get(&census->holding_of_birth, birth);
    if (index == KEY_MAP_ABSENT) {
        index = (uint32_t)holdings->count++;
        key_map_put(&census->holding_of_birth, birth, index);
        holdings->items =
            xgrow(holdings->items, &holdings->capacity, holdings->count, sizeof *holdings->items);
        uint32_t process = (uint32_t)(birth >> BIRTH_RECORD_BITS);
        holdings->items[index] =
            (struct holding){.image = member_of(census, process)->image->number,
                             .record = birth - birth_of(process, 0)};
    }
    return &holdings->items[index];
}

/* Any one of a page's blocks would pin it, so they share its free bytes equally. */
static void blame_block(void *context, const struct listed_block *block)
{
    struct census *census = context;
    if (block->birth >> BIRTH_RECORD_BITS >= census->snapshot->plan->survey->cast.count)
        return; /* the allocator wrote over the table */
    struct holding *holding = holding_of(census, block->birth);
    for (struct walk walk = walk_under(census, block); walk_on(census, &walk);) {
        uint32_t live = bytes_on_page(&walk, block->address, block->address + block->size);
        holding->live_bytes += walk.tally->weight * (double)live;
        holding->pinned_bytes += pinned_bytes(census, walk.tally) / walk.tally->blocks;
    }
}

static void for_each_region(struct census *census,
                            void (*take)(struct census *census, struct run_range range))
{
    for (size_t run = 0; run < census->process->run_count;) {
        struct run_range range = region_from(census->process, run);
        take(census, range);
        run += (size_t)(range.end - range.first);
    }
}

static bool add_process(struct census *census, const struct process_snapshot *process,
                        struct error *error)
{
    census->process = process;
    census->pages = xcalloc(process->page_count, sizeof *census->pages);
    for_each_region(census, weigh_region);
    bool ok = snapshot_visit_blocks(census->snapshot, process, tally_block, census, error) &&
              (!census->holdings ||
               snapshot_visit_blocks(census->snapshot, process, blame_block, census, error));
    for_each_region(census, add_region);
    if (census->snapshot->count > 1)
        map_maker_end_process(&census->maker, member_of(census, process->process)->image->number);
    free(census->pages);
    return ok;
}

/* The pages without a block are what is left of the total, as that leaves out the workers' own.
 * Those include a page or two of glibc's heap, which may have blocks too, and then come off the
 * last parts. */
static void divide_total(const struct census *census, const struct memory_sample *sample,
                         struct heap_split *split)
{
    uint64_t *parts = split->parts.of;
    uint64_t left = sample->resident_bytes - sample->unmapped_huge_bytes;
    for (enum heap_part part = 0; part < PART_RETURNABLE; part++) {
        parts[part] = MIN((uint64_t)llround(census->parts[part]), left);
        left -= parts[part];
    }
    parts[PART_RETURNABLE] = left;
    parts[PART_UNMAPPED_HUGE] = sample->unmapped_huge_bytes;
    /* The trace counts each block once, so whatever more is live are copies. */
    uint64_t touched =
        sample->live_bytes - MIN(sample->live_bytes, census->untouched_bytes + parts[PART_UNUSED]);
    if (split->processes > 1)
        parts[PART_COPIES] = parts[PART_LIVE] - MIN(parts[PART_LIVE], touched);
    parts[PART_LIVE] -= parts[PART_COPIES];
}

static int by_birth(const void *left, const void *right)
{
    const struct holding *a = left;
    const struct holding *b = right;
    if (a->image != b->image)
        return a->image < b->image ? -1 : 1;
    return (a->record > b->record) - (a->record < b->record);
}

static void finish_holdings(const struct census *census, const struct heap_split *split)
{
    struct holdings *holdings = census->holdings;
    if (!holdings || !holdings->count)
        return;
    const struct cast_member *first = member_of(census, 0);
    holdings->time = census->snapshot->plan->survey->moments[census->snapshot->moment].place.time +
                     first->image->origin.start_time - first->start;
    holdings->event = split->event;
    qsort(holdings->items, holdings->count, sizeof *holdings->items, by_birth);
    double scale = (double)split->parts.of[PART_PINNED] / fmax(census->parts[PART_PINNED], 1);
    for (size_t i = 0; i < holdings->count; i++)
        holdings->items[i].pinned_bytes *= scale;
}

bool take_census(const struct snapshot *snapshot, const struct memory_sample *sample,
                 size_t most_map_cells, struct heap_split *split, struct holdings *holdings,
                 struct error *error)
{
    struct census census = {.snapshot = snapshot,
                            .page_bits = (unsigned)__builtin_ctzll(snapshot->page_bytes),
                            .holdings = holdings};
    map_maker_begin(&census.maker, sample->resident_bytes, snapshot->page_bytes, most_map_cells);
    for (size_t i = 0; i < snapshot->count; i++)
        count_holders(&census, &snapshot->processes[i]);
    bool ok = true;
    for (size_t i = 0; ok && i < snapshot->count; i++)
        ok = add_process(&census, &snapshot->processes[i], error);
    *split = (struct heap_split){.resident_bytes = sample->resident_bytes,
                                 .event = sample->event,
                                 .seconds = sample->seconds,
                                 .processes = snapshot->count,
                                 .untouched_bytes = census.untouched_bytes,
                                 .huge_bytes = sample->huge_bytes,
                                 .lazy_free_bytes = sample->lazy_free_bytes,
                                 .map = map_maker_finish(&census.maker)};
    divide_total(&census, sample, split);
    finish_holdings(&census, split);
    key_map_free(&census.holders);
    key_map_free(&census.holding_of_birth);
    return ok;
}
