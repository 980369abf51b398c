#include "liballoc/tuned/forecast.h"

#include "liballoc/base/os.h"
#include "liballoc/tuned/footprint.h"
#include "liballoc/tuned/options.h"

/* Bounds what is wasted when a program stops filling its blocks: to the less of this and a part of
 * all. */
#define MOST_CREDIT (12 * MIB)
enum {
    CREDIT_FRACTION = 8
};

/* With no evidence yet, malloc's blocks up to this size get huge pages: beyond it they are more
 * often reservations than buffers. */
#define HUGE_PAGES_ON_TRUST (64 * MIB)

enum {
    MOST_PROBES = 3,    /* so many blocks can be allocated together and then filled */
    EVIDENCE_REACH = 8, /* filled bytes vouch for a block this many times their size */
    GOOD_RECORD = 4,    /* filled bytes for each untouched one */
    MEMORY = 4,         /* each verdict makes the earlier ones count this part less */
    MOST_SKIPPED = 15,  /* blocks between two probes */
};

struct probe {
    const char *start;
    size_t block_bytes;
};

struct ledger {
    struct probe probes[MOST_PROBES]; /* oldest first */
    size_t probe_count;
    size_t filled_bytes, untouched_bytes;
    size_t grant, credit;
    unsigned untouched_in_a_row, to_skip; /* while the record is bad */
};

struct lock forecast_lock;
static struct ledger ledgers[2];

static void drop_probes(struct ledger *ledger, size_t first, size_t count)
{
    ledger->probe_count -= count;
    for (size_t i = first; i < ledger->probe_count; i++)
        ledger->probes[i] = ledger->probes[i + count];
}

static bool has_good_record(const struct ledger *ledger)
{
    return ledger->untouched_bytes * GOOD_RECORD <= ledger->filled_bytes;
}

static void note_verdict(struct ledger *ledger, const struct probe *probe, bool is_filled)
{
    /* Capped, so that one giant block is soon outweighed. */
    size_t weight = MIN(probe->block_bytes, HUGE_PAGES_ON_TRUST);
    ledger->filled_bytes += (is_filled ? weight : 0) - ledger->filled_bytes / MEMORY;
    ledger->untouched_bytes += (is_filled ? 0 : weight) - ledger->untouched_bytes / MEMORY;
    if (is_filled || has_good_record(ledger)) {
        ledger->untouched_in_a_row = ledger->to_skip = 0;
    } else {
        ledger->to_skip = MIN(2 * ledger->untouched_in_a_row + 1, MOST_SKIPPED);
        ledger->untouched_in_a_row++;
    }
    if (!has_good_record(ledger))
        ledger->credit = ledger->grant = 0;
    else if (is_filled)
        ledger->credit = ledger->grant = MIN(MAX(2 * ledger->grant, 4 * weight),
                                             MIN(footprint_total() / CREDIT_FRACTION, MOST_CREDIT));
}

/* The second page is first: in a mapping it lies before the huge pages, which a read may fault in.
 * Then come sevenths, as programs write at strides that are powers of two. The words lie whole
 * pages from the block's start, where a loop that only touches each page writes. */
static bool is_touched(const struct probe *probe)
{
    static const size_t sevenths[] = {0, 6, 4};
    for (size_t i = 0; i < sizeof sevenths / sizeof *sevenths; i++) {
        size_t offset = round_down(probe->block_bytes / 7 * sevenths[i], os_page_size());
        if (!os_page_has_contents((const uint32_t *)(probe->start + MAX(offset, os_page_size()))))
            return false;
    }
    return true;
}

/* For a block that is not filled: it is in use all the same, from its end. */
static bool is_stack(const struct probe *probe)
{
    size_t last = round_down(probe->block_bytes, os_page_size()) - 2 * os_page_size();
    return os_page_has_contents((const uint32_t *)(probe->start + last));
}

/* A probe counts as untouched only once it or a later one is in use: until then it may be early. */
static void settle(struct ledger *ledger)
{
    size_t settled = 0;
    for (size_t i = 0; i < ledger->probe_count; i++) {
        bool is_filled = is_touched(&ledger->probes[i]);
        if (!is_filled && !is_stack(&ledger->probes[i]))
            continue;
        for (; settled <= i; settled++)
            note_verdict(ledger, &ledger->probes[settled], is_filled && settled == i);
    }
    drop_probes(ledger, 0, settled);
}

struct forecast forecast_block(bool zeroed, size_t bytes)
{
    struct ledger *ledger = &ledgers[zeroed];
    lock_acquire(&forecast_lock);
    settle(ledger);
    bool is_promising = has_good_record(ledger) && ledger->probe_count < MOST_PROBES;
    size_t vouched = MAX(ledger->filled_bytes * EVIDENCE_REACH, zeroed ? 0 : HUGE_PAGES_ON_TRUST);
    /* A block that is a small part of the heap is a small risk. */
    vouched = MAX(vouched, footprint_total() / 8);
    bool is_affordable = is_promising && bytes <= footprint_total() / 16 && bytes <= HUGE_PAGE;
    struct forecast forecast = {
        .is_trusted =
            is_affordable || (bytes <= vouched && MIN(bytes, HUGE_PAGE) <= ledger->credit),
        .huge_pages = is_promising && bytes <= vouched,
    };
    lock_release(&forecast_lock);
    return forecast;
}

/* Reading an untouched page costs a fault and page tables, and the page itself where the kernel has
 * no shared page of zeros. A block that could overturn the record is looked at in any case. */
static bool skips(struct ledger *ledger, size_t length)
{
    if (!ledger->to_skip || length > ledger->untouched_bytes)
        return false;
    ledger->to_skip--;
    return true;
}

void forecast_note(bool zeroed, const char *start, size_t length, size_t prefaulted)
{
    struct ledger *ledger = &ledgers[zeroed];
    lock_acquire(&forecast_lock);
    ledger->credit = saturating_subtract(ledger->credit, prefaulted);
    if (length >= 4 * os_page_size() && (options.huge_pages || options.prefault) &&
        !skips(ledger, length)) {
        if (ledger->probe_count == MOST_PROBES) {
            note_verdict(ledger, ledger->probes, false);
            drop_probes(ledger, 0, 1);
        }
        ledger->probes[ledger->probe_count++] = (struct probe){start, length};
    }
    lock_release(&forecast_lock);
}

void forecast_forget(const char *start, size_t length)
{
    lock_acquire(&forecast_lock);
    for (struct ledger *ledger = ledgers; ledger < ledgers + 2; ledger++) {
        settle(ledger);
        for (size_t i = ledger->probe_count; i-- > 0;) {
            if (distance(start, ledger->probes[i].start) < length) {
                note_verdict(ledger, &ledger->probes[i], false);
                drop_probes(ledger, i, 1);
            }
        }
    }
    lock_release(&forecast_lock);
}
