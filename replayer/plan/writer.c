#include "replayer/plan/writer.h"

#include "support/memory.h"

#include <stdlib.h>
#include <string.h>

enum {
    /* A checkpoint costs some 10 microseconds, which is nothing beside an epoch of this length. */
    FULL_EPOCH_WORDS = 128 * 1024,
    /* 2 MiB: quick to load, and long enough that the pauses between segments do not matter. */
    FULL_SEGMENT_WORDS = 256 * 1024,
    /* A wait may be moved on this far to cover later ones; progress is reported no finer. */
    WAIT_MERGE_WORDS = 256,
    /* A lane keeps a buffer up to this size between epochs. */
    KEPT_BUFFER_WORDS = 1024,
    NO_WAIT = -1,
};

struct open_share {
    plan_word *ops;
    size_t count, capacity;
    bool joined;
    unsigned flags;
    size_t runs_freely_from; /* the position after its last wait or pause */
    ptrdiff_t last_wait;     /* the index of its last OP_WAIT */
    uint32_t last_wait_from; /* what that wait was first for */
    uint64_t last_epoch;     /* the last that it took part in, from 1 */
    size_t last_share;       /* where that share lies in the segment */
};

struct plan_writer {
    FILE *stream;
    struct open_share lanes[PLAN_MOST_LANES];
    uint32_t joined[PLAN_MOST_LANES];
    size_t joined_count;
    size_t epoch_words;
    uint64_t epoch; /* the open one, from 1 */

    plan_word *segment;
    size_t segment_words, segment_capacity;
    size_t last_epoch_at;
    uint64_t largest_segment_words; /* of the open turn */
    uint64_t turn_offset, written_bytes;
};

struct plan_writer *plan_writer_create(FILE *stream)
{
    struct plan_writer *writer = xcalloc(1, sizeof *writer);
    writer->stream = stream;
    writer->epoch = 1;
    return writer;
}

void plan_writer_free(struct plan_writer *writer)
{
    for (size_t i = 0; i < COUNT_OF(writer->lanes); i++)
        free(writer->lanes[i].ops);
    free(writer->segment);
    free(writer);
}

void plan_writer_join(struct plan_writer *writer, uint32_t lane, unsigned flags)
{
    struct open_share *share = &writer->lanes[lane];
    if (!share->joined) {
        share->joined = true;
        share->flags = 0;
        share->count = share->runs_freely_from = 0;
        share->last_wait = NO_WAIT;
        writer->joined[writer->joined_count++] = lane;
    }
    share->flags |= flags;
}

static inline void put(struct plan_writer *writer, uint32_t lane, plan_word word)
{
    struct open_share *share = &writer->lanes[lane];
    if (!share->joined)
        plan_writer_join(writer, lane, 0);
    if (share->count == share->capacity)
        share->ops = xgrow(share->ops, &share->capacity, share->count + 1, sizeof *share->ops);
    share->ops[share->count++] = word;
    writer->epoch_words++;
}

uint32_t plan_writer_call(struct plan_writer *writer, uint32_t lane, const struct call *call)
{
    uint64_t size = call->action == ACTION_FREE ? call->old_size : call->size;
    if (call->action <= ACTION_REALLOC && size && (size | call->old_size) <= UINT32_MAX &&
        !(call->unused_kib | call->old_unused_kib)) {
        put(writer, lane, op_make((enum op_kind)call->action, call->slot, size));
        if (call->action == ACTION_REALLOC)
            put(writer, lane, op_make(OP_REALLOC, call->slot, call->old_size));
    } else {
        put(writer, lane,
            op_make(OP_ANY_CALL, call->slot, call->action | call->alignment_log2 << 8));
        put(writer, lane, call->size);
        put(writer, lane, call->old_size);
        put(writer, lane, call->unused_kib | (plan_word)call->old_unused_kib << 32);
    }
    return (uint32_t)writer->lanes[lane].count;
}

/* A consumer would otherwise wait before every free. Moving its last wait on is safe only while the
 * other lane waits for nothing between the two positions. */
static bool extend_last_wait(struct open_share *share, const struct open_share *other,
                             uint32_t other_lane, uint32_t position)
{
    if (share->last_wait == NO_WAIT)
        return false;
    plan_word *wait = &share->ops[share->last_wait];
    if (op_index(*wait) != other_lane)
        return false;
    if (position <= op_value(*wait))
        return true;
    if (other->runs_freely_from > op_value(*wait) ||
        position - share->last_wait_from > WAIT_MERGE_WORDS)
        return false;
    *wait = op_make(OP_WAIT, other_lane, position);
    return true;
}

void plan_writer_wait(struct plan_writer *writer, uint32_t lane, uint32_t other, uint32_t position)
{
    struct open_share *share = &writer->lanes[lane];
    plan_writer_join(writer, lane, 0);
    if (extend_last_wait(share, &writer->lanes[other], other, position))
        return;
    share->last_wait = (ptrdiff_t)share->count;
    share->last_wait_from = position;
    put(writer, lane, op_make(OP_WAIT, other, position));
    share->runs_freely_from = share->count;
}

void plan_writer_mark(struct plan_writer *writer, uint32_t lane, enum mark mark, uint64_t value)
{
    put(writer, lane, op_make(OP_MARK, mark, 0));
    put(writer, lane, value);
    if (mark == MARK_PACE)
        writer->lanes[lane].runs_freely_from = writer->lanes[lane].count;
}

bool plan_writer_epoch_is_full(const struct plan_writer *writer)
{
    return writer->epoch_words >= FULL_EPOCH_WORDS;
}

static void hand_back_after_last_epoch(struct plan_writer *writer)
{
    if (writer->segment_words)
        ((struct epoch *)&writer->segment[writer->last_epoch_at])->flags |= EPOCH_HANDS_BACK;
}

static void write_segment(struct plan_writer *writer)
{
    if (writer->segment_words == 0)
        return;
    hand_back_after_last_epoch(writer);
    plan_word words = writer->segment_words;
    fwrite(&words, sizeof words, 1, writer->stream);
    fwrite(writer->segment, sizeof words, words, writer->stream);
    writer->written_bytes += (1 + words) * sizeof words;
    if (words > writer->largest_segment_words)
        writer->largest_segment_words = words;
    writer->segment_words = 0;
}

static void close_share(struct plan_writer *writer, struct epoch *epoch, size_t index)
{
    uint32_t lane = writer->joined[index];
    struct open_share *share = &writer->lanes[lane];
    epoch->shares[index] = (struct share){lane, share->flags, epoch->words, (uint32_t)share->count};
    if (share->count)
        memcpy((plan_word *)epoch + epoch->words, share->ops, share->count * sizeof *share->ops);
    epoch->words += (uint32_t)share->count;

    if (share->flags & SHARE_STARTS_THREAD)
        hand_back_after_last_epoch(writer);
    else if (writer->segment_words && share->last_epoch == writer->epoch - 1)
        ((struct share *)&writer->segment[share->last_share])->flags |= SHARE_CONTINUES;
    if (share->flags & SHARE_ENDS_THREAD)
        epoch->flags |= EPOCH_HANDS_BACK;

    share->joined = false;
    share->last_epoch = writer->epoch;
    share->last_share = (size_t)((plan_word *)&epoch->shares[index] - writer->segment);
    if (lane != 0 && share->capacity > KEPT_BUFFER_WORDS) {
        free(share->ops);
        share->ops = NULL;
        share->capacity = 0;
    }
}

void plan_writer_end_epoch(struct plan_writer *writer)
{
    if (writer->joined_count == 0)
        return;
    size_t head_words =
        (sizeof(struct epoch) + writer->joined_count * sizeof(struct share)) / sizeof(plan_word);
    writer->segment =
        xgrow(writer->segment, &writer->segment_capacity,
              writer->segment_words + head_words + writer->epoch_words, sizeof *writer->segment);
    struct epoch *epoch = (struct epoch *)&writer->segment[writer->segment_words];
    epoch->words = (uint32_t)head_words;
    epoch->share_count = (uint16_t)writer->joined_count;
    epoch->flags = 0;
    for (size_t i = 0; i < writer->joined_count; i++)
        close_share(writer, epoch, i);

    writer->last_epoch_at = writer->segment_words;
    writer->segment_words += epoch->words;
    writer->joined_count = writer->epoch_words = 0;
    writer->epoch++;
    if (writer->segment_words >= FULL_SEGMENT_WORDS)
        write_segment(writer);
}

struct turn plan_writer_end_turn(struct plan_writer *writer, enum turn_kind kind,
                                 struct plan_layout *layout)
{
    write_segment(writer);
    if (writer->largest_segment_words > layout->largest_segment_words)
        layout->largest_segment_words = writer->largest_segment_words;
    struct turn turn = {kind, writer->turn_offset, writer->written_bytes};
    writer->turn_offset = writer->written_bytes;
    writer->largest_segment_words = 0;
    return turn;
}
