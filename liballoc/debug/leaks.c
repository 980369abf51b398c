#include "liballoc/debug/leaks.h"

#include "liballoc/base/message.h"
#include "liballoc/base/os.h"
#include "liballoc/debug/label.h"
#include "liballoc/debug/memory_view.h"
#include "liballoc/debug/registry.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

/* Naming functions is slow, and nobody reads further. */
enum {
    MOST_SITES_SHOWN = 20
};

struct suspect {
    uintptr_t start;
    size_t size; /* of all its blocks, once it stands for a site */
    stack_id allocated_at;
    bool is_reached;
    union {
        struct suspect *next_to_scan;
        size_t blocks; /* once it stands for a site */
    };
};

/* In a mapping of its own, which is no root. */
struct search {
    struct memory_view view;
    size_t mapped;
    size_t count;
    struct suspect *to_scan;
    struct suspect *next_to_skip; /* the first that does not end before the roots seen so far */
    struct suspect suspects[];    /* by rising address */
};

static bool is_suspect(const void *block)
{
    return standing_of(block) == STANDING_LIVE && label_is_intact(block);
}

static struct search *list_suspects(void)
{
    size_t count = 0;
    for (const char *block = NULL; (block = registry_after(block));)
        count += standing_of(block) == STANDING_LIVE;
    size_t bytes = round_up(sizeof(struct search) + count * sizeof(struct suspect), os_page_size());
    struct search *search = os_map(NULL, bytes);
    if (!search)
        return NULL;
    search->mapped = bytes;
    search->next_to_skip = search->suspects;
    for (const char *block = NULL; (block = registry_after(block));) {
        if (is_suspect(block))
            search->suspects[search->count++] =
                (struct suspect){.start = (uintptr_t)block,
                                 .size = label_of(block)->size,
                                 .allocated_at = label_of(block)->allocated_at};
    }
    return search;
}

static void follow(struct search *search, uintptr_t pointer)
{
    struct suspect *suspect = search->suspects;
    for (size_t count = search->count; count > 1; count -= count / 2)
        suspect += suspect[count / 2].start <= pointer ? count / 2 : 0;
    if (pointer - suspect->start > suspect->size || suspect->is_reached)
        return;
    suspect->is_reached = true;
    suspect->next_to_scan = search->to_scan;
    search->to_scan = suspect;
}

static void follow_words(void *context, uintptr_t address, const uintptr_t *words, size_t count)
{
    (void)address;
    struct search *search = context;
    const struct suspect *last = &search->suspects[search->count - 1];
    uintptr_t lowest = search->suspects[0].start;
    uintptr_t span = last->start + last->size - lowest;
    for (size_t i = 0; i < count; i++) {
        if (words[i] - lowest <= span)
            follow(search, words[i]);
    }
}

/* Leaves out the words that lie in blocks. */
static void follow_roots(void *context, uintptr_t address, const uintptr_t *words, size_t count)
{
    struct search *search = context;
    const struct suspect *end = search->suspects + search->count;
    for (size_t done = 0; done < count;) {
        uintptr_t at = address + done * sizeof *words;
        struct suspect *next = search->next_to_skip;
        while (next < end && next->start + next->size <= at)
            next++;
        search->next_to_skip = next;
        size_t roots = count - done;
        if (next < end)
            roots = MIN(roots, saturating_subtract(next->start, at) / sizeof *words);
        follow_words(search, at, words + done, roots);
        done +=
            roots ? roots : round_up(next->start + next->size - at, sizeof *words) / sizeof *words;
    }
}

/* This library's own image, from the linker. */
extern INTERNAL const char __ehdr_start[], _end[];

/* Leaves out the search itself, and this library's data, where the tuned allocator notes addresses
 * within blocks. The kernel may have joined either to a neighbouring mapping. */
static void scan_mapping(struct search *search, struct address_range mapping, uintptr_t live_stack)
{
    if (mapping.start <= live_stack && live_stack < mapping.end)
        mapping.start = live_stack;
    struct address_range own = {(uintptr_t)search, (uintptr_t)search + search->mapped};
    struct address_range image = {(uintptr_t)__ehdr_start, (uintptr_t)_end};
    const struct address_range roots[] = {
        {0, MIN(own.start, image.start)},
        {MIN(own.end, image.end), MAX(own.start, image.start)},
        {MAX(own.end, image.end), UINTPTR_MAX},
    };
    for (size_t i = 0; i < sizeof roots / sizeof *roots; i++) {
        struct address_range part = {MAX(mapping.start, roots[i].start),
                                     MIN(mapping.end, roots[i].end)};
        if (part.start < part.end)
            view_read(&search->view, part, follow_roots, search);
    }
}

static void scan_block(struct search *search, const struct suspect *block)
{
    size_t bytes = round_down(block->size, sizeof(uintptr_t));
    /* The program may have shut a whole page, as at the end of a coroutine's stack. */
    if (bytes >= os_page_size())
        view_read(&search->view, (struct address_range){block->start, block->start + bytes},
                  follow_words, search);
    else
        follow_words(search, block->start, (uintptr_t *)block->start, bytes / sizeof(uintptr_t));
}

static bool mark_reached(struct search *search, uintptr_t live_stack)
{
    if (!view_open(&search->view))
        return false;
    for (struct address_range mapping; view_next_mapping(&search->view, &mapping);)
        scan_mapping(search, mapping, live_stack);
    for (const struct suspect *block; (block = search->to_scan);) {
        search->to_scan = block->next_to_scan;
        scan_block(search, block);
    }
    view_close(&search->view);
    return true;
}

static int by_site(const void *first, const void *second)
{
    const struct suspect *a = first;
    const struct suspect *b = second;
    return (a->allocated_at > b->allocated_at) - (a->allocated_at < b->allocated_at);
}

static int by_falling_size(const void *first, const void *second)
{
    const struct suspect *a = first;
    const struct suspect *b = second;
    return a->size != b->size ? (a->size < b->size) - (a->size > b->size) : by_site(a, b);
}

/* Leaves one suspect for each site that leaks, the worst first, and returns how many. */
static size_t gather_sites(struct suspect *suspects, size_t count)
{
    size_t leaks = 0;
    for (size_t i = 0; i < count; i++) {
        if (!suspects[i].is_reached)
            suspects[leaks++] = suspects[i];
    }
    qsort(suspects, leaks, sizeof *suspects, by_site);
    size_t sites = 0;
    for (size_t i = 0; i < leaks; i++) {
        if (sites && suspects[sites - 1].allocated_at == suspects[i].allocated_at) {
            suspects[sites - 1].size += suspects[i].size;
            suspects[sites - 1].blocks++;
        } else {
            suspects[sites] = suspects[i];
            suspects[sites++].blocks = 1;
        }
    }
    qsort(suspects, sites, sizeof *suspects, by_falling_size);
    return sites;
}

/* The folder has a link for each thread, and two more. */
static bool other_threads_run(void)
{
    struct stat status;
    return stat("/proc/self/task", &status) == 0 && status.st_nlink > 3;
}

static const char *plural(size_t count)
{
    return count == 1 ? "" : "s";
}

static void print_sites(const struct suspect *sites, size_t count)
{
    size_t bytes = 0;
    size_t blocks = 0;
    for (const struct suspect *site = sites; site < sites + count; site++) {
        bytes += site->size;
        blocks += site->blocks;
        if (site >= sites + MOST_SITES_SHOWN)
            continue;
        if (site->blocks == 1)
            report("leak: block %p of %zu bytes", (void *)site->start, site->size);
        else
            report("leak: block %p and %zu more, of %zu bytes in all", (void *)site->start,
                   site->blocks - 1, site->size);
        stacks_print("allocated at", site->allocated_at);
    }
    report("leaked %zu bytes in %zu block%s from %zu place%s%s", bytes, blocks, plural(blocks),
           count, plural(count), count > MOST_SITES_SHOWN ? "; only the largest are shown" : "");
    if (other_threads_run())
        report("other threads still run, and may hold some of these blocks in their registers");
}

bool leaks_report(const void *live_stack)
{
    registry_enter();
    struct search *search = list_suspects();
    bool was_searched = search && (!search->count || mark_reached(search, (uintptr_t)live_stack));
    registry_leave();
    if (!was_searched)
        report("cannot look for leaks: %s%s", search ? "/proc: " : "",
               strerrordesc_np(search ? errno : ENOMEM));
    size_t sites = was_searched ? gather_sites(search->suspects, search->count) : 0;
    if (sites)
        print_sites(search->suspects, sites);
    if (search)
        os_unmap(search, search->mapped);
    return sites;
}
