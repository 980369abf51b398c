/* File heaps in ordinary use, and the files that they refuse. */
#include "tests/liballoc/file_heap/fixture.h"

#include <errno.h>
#include <fcntl.h>
#include <sched.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

struct word {
    la_offset next;
    char text[];
};

static const char *const words[] = {"first", "second", "and a third one, which is longer"};

/* version-1.heap was made by this. */
static void write_words(void)
{
    la_file_heap *heap = new_heap();
    la_offset dropped = 0;
    for (size_t i = COUNT_OF(words); i-- > 0;) {
        la_offset block = la_file_heap_alloc(heap, sizeof(struct word) + strlen(words[i]) + 1);
        struct word *word = la_file_heap_pointer(heap, block);
        word->next = la_file_heap_root(heap);
        memcpy(word->text, words[i], strlen(words[i]) + 1);
        CHECK(la_file_heap_set_root(heap, block) == 0);
        dropped = dropped ? dropped : la_file_heap_alloc(heap, 100);
    }
    CHECK(la_file_heap_free(heap, dropped) == 0 && la_file_heap_sync(heap) == 0);
    CHECK(la_file_heap_close(heap) == 0);
}

static void check_words(la_file_heap *heap)
{
    la_offset block = la_file_heap_root(heap);
    for (size_t i = 0; i < COUNT_OF(words); i++) {
        const struct word *word = la_file_heap_pointer(heap, block);
        CHECK(word && strcmp(word->text, words[i]) == 0);
        CHECK(la_file_heap_offset(heap, word) == block);
        block = word->next;
    }
    CHECK(block == 0);
}

static void reopens_at_another_address(void)
{
    write_words();
    la_file_heap *heaps[] = {open_heap(HEAP, LA_FILE_HEAP_READ_ONLY),
                             open_heap(HEAP, LA_FILE_HEAP_READ_ONLY)};
    la_offset root = la_file_heap_root(heaps[0]);
    CHECK(la_file_heap_pointer(heaps[0], root) != la_file_heap_pointer(heaps[1], root));
    for (size_t i = 0; i < COUNT_OF(heaps); i++) {
        check_words(heaps[i]);
        CHECK(count_blocks(heaps[i]) == COUNT_OF(words) && la_file_heap_close(heaps[i]) == 0);
    }
}

static void version_1_still_opens(void)
{
    struct bytes stored = read_file(VERSION_1_HEAP);
    write_file(HEAP, stored);
    free(stored.data);
    la_file_heap *heap = open_heap(HEAP, 0);
    CHECK(count_blocks(heap) == COUNT_OF(words));
    CHECK(la_file_heap_alloc(heap, 100) && la_file_heap_alloc(heap, 1 * MIB));
    check_words(heap);
}

static void growth_moves_no_pointer(void)
{
    la_file_heap *heap = new_heap();
    la_offset first = la_file_heap_alloc(heap, 0);
    char *pointer = la_file_heap_pointer(heap, first);
    *pointer = 'x';
    for (int i = 0; i < 20; i++) {
        la_offset block = la_file_heap_alloc(heap, 300 * KIB + 1);
        CHECK(block % 16 == 0 && la_file_heap_usable_size(heap, block) > 300 * KIB);
        memset(la_file_heap_pointer(heap, block), 0xff, la_file_heap_usable_size(heap, block));
    }
    CHECK(la_file_heap_pointer(heap, first) == pointer && *pointer == 'x');
    CHECK(count_blocks(heap) == 21);
}

static void *churn(void *heap)
{
    la_offset blocks[200] = {0};
    uint64_t random = (uintptr_t)&blocks;
    for (int call = 0; call < 20000; call++) {
        la_offset *block = &blocks[next_random(&random) % COUNT_OF(blocks)];
        size_t words_in_block = la_file_heap_usable_size(heap, *block) / sizeof *block;
        la_offset *contents = la_file_heap_pointer(heap, *block);
        for (size_t i = 0; i < words_in_block; i++)
            CHECK(contents[i] == *block);
        CHECK(la_file_heap_free(heap, *block) == 0);
        *block = la_file_heap_alloc(heap, next_random(&random) % (call % 16 ? 200 : 5000));
        contents = la_file_heap_pointer(heap, *block);
        CHECK(contents);
        for (size_t i = la_file_heap_usable_size(heap, *block) / sizeof *block; i-- > 0;)
            contents[i] = *block;
    }
    for (size_t i = 0; i < COUNT_OF(blocks); i++)
        CHECK(la_file_heap_free(heap, blocks[i]) == 0);
    return NULL;
}

static void threads_churn_and_everything_merges(void)
{
    la_file_heap *heap = new_heap();
    la_offset first = la_file_heap_alloc(heap, 1);
    CHECK(la_file_heap_free(heap, first) == 0);
    pthread_t threads[4];
    for (size_t i = 0; i < COUNT_OF(threads); i++)
        threads[i] = start_thread(churn, heap);
    for (size_t i = 0; i < COUNT_OF(threads); i++)
        join_thread(threads[i]);
    struct stat status;
    CHECK(stat(HEAP, &status) == 0 && count_blocks(heap) == 0);
    CHECK_BELOW((size_t)status.st_size, 1 * MIB);
    CHECK(la_file_heap_alloc(heap, (size_t)status.st_size - first) == first);
}

static void mistakes_are_errors(void)
{
    la_file_heap *heap = new_heap();
    la_offset blocks[4];
    for (size_t i = 0; i < COUNT_OF(blocks); i++)
        blocks[i] = la_file_heap_alloc(heap, 64);
    CHECK(la_file_heap_set_root(heap, blocks[1]) == 0 && la_file_heap_free(heap, 0) == 0);
    CHECK(la_file_heap_free(heap, blocks[0]) == 0 && la_file_heap_free(heap, blocks[1]) == 0);
    CHECK(la_file_heap_root(heap) == 0);
    const la_offset wrong[] = {blocks[0], blocks[1], blocks[2] + 16, 1, 1 * MIB, UINT64_MAX};
    for (size_t i = 0; i < COUNT_OF(wrong); i++) {
        CHECK(la_file_heap_free(heap, wrong[i]) == -1 && errno == EINVAL);
        CHECK(la_file_heap_set_root(heap, wrong[i]) == -1 && errno == EINVAL);
        CHECK(!la_file_heap_usable_size(heap, wrong[i]) && !la_file_heap_next(heap, wrong[i]));
    }
    CHECK(!la_file_heap_pointer(heap, 0) && !la_file_heap_pointer(heap, 1 * MIB));
    CHECK(!la_file_heap_offset(heap, NULL) && !la_file_heap_offset(heap, &heap));
    CHECK(!la_file_heap_alloc(heap, SIZE_MAX) && errno == ENOMEM);

    memset(la_file_heap_pointer(heap, blocks[2]), 'x', 64 + 8);
    CHECK(la_file_heap_free(heap, blocks[2]) == -1 && errno == EUCLEAN);
}

static void fill_until(la_file_heap *heap, int cause)
{
    la_offset last = 0;
    for (la_offset block; (block = la_file_heap_alloc(heap, 1008));)
        last = block;
    CHECK(errno == cause && count_blocks(heap) == 199);
    CHECK(la_file_heap_free(heap, last) == 0 && la_file_heap_alloc(heap, 1008) == last);
    CHECK(la_file_heap_close(heap) == 0 && count_blocks(open_heap(HEAP, 0)) == 199);
}

static void stops_at_its_largest_size(void)
{
    unlink(HEAP);
    fill_until(la_file_heap_open(HEAP, LA_FILE_HEAP_CREATE, 200 * KIB, NULL), ENOMEM);
}

static void stops_at_the_file_size_limit(void)
{
    struct rlimit limit;
    CHECK(getrlimit(RLIMIT_FSIZE, &limit) == 0);
    limit.rlim_cur = 200 * KIB;
    CHECK(setrlimit(RLIMIT_FSIZE, &limit) == 0);
    fill_until(new_heap(), EFBIG);
}

static void opens_with_little_address_space(void)
{
    skip_if_emulated();
    size_t limit = address_space_bytes() + 100 * MIB;
    CHECK(setrlimit(RLIMIT_AS, &(struct rlimit){limit, limit}) == 0);
    unlink(HEAP);
    la_file_heap *heap = la_file_heap_open(HEAP, LA_FILE_HEAP_CREATE, 0, NULL);
    CHECK(heap && la_file_heap_alloc(heap, 1 * MIB));
}

static void check_refused(const char *path, int flags, int cause, const char *text)
{
    const char *problem = NULL;
    CHECK(!la_file_heap_open(path, flags, 1 * MIB, &problem) && errno == cause);
    CHECK(strstr(problem, text));
}

static void a_writer_is_alone(void)
{
    la_file_heap *heap = new_heap();
    check_refused(HEAP, 0, EBUSY, "open elsewhere");
    check_refused(HEAP, LA_FILE_HEAP_READ_ONLY, EBUSY, "open elsewhere");
    la_offset block = la_file_heap_alloc(heap, 1);
    CHECK(la_file_heap_close(heap) == 0);

    heap = open_heap(HEAP, LA_FILE_HEAP_READ_ONLY);
    check_refused(HEAP, LA_FILE_HEAP_CREATE, EBUSY, "open elsewhere");
    CHECK(!la_file_heap_alloc(heap, 1) && errno == EBADF);
    CHECK(la_file_heap_free(heap, block) == -1 && errno == EBADF);
    CHECK(la_file_heap_set_root(heap, block) == -1 && errno == EBADF);
    CHECK(la_file_heap_close(heap) == 0 && open_heap(HEAP, 0));
}

static void keeps_off_the_standard_descriptors(void)
{
    close(STDOUT_FILENO);
    new_heap();
    CHECK(write(STDOUT_FILENO, "x", 1) == -1);
}

static void check_refused_unchanged(struct bytes bytes, int cause, const char *text)
{
    write_file(HEAP, bytes);
    check_refused(HEAP, bytes.length ? LA_FILE_HEAP_CREATE : 0, cause, text);
    struct bytes after = read_file(HEAP);
    CHECK(after.length == bytes.length && memcmp(after.data, bytes.data, bytes.length) == 0);
    free(after.data);
}

static void foreign_files_are_refused(void)
{
    check_refused("missing", 0, ENOENT, "No such file");
    check_refused("missing/heap", LA_FILE_HEAP_CREATE, ENOENT, "No such file");
    check_refused(".", LA_FILE_HEAP_READ_ONLY, EMEDIUMTYPE, "not a regular file");
    CHECK(mkfifo("fifo", 0600) == 0);
    check_refused("fifo", LA_FILE_HEAP_READ_ONLY, EMEDIUMTYPE, "not a regular file");
    check_refused(HEAP, LA_FILE_HEAP_CREATE | LA_FILE_HEAP_READ_ONLY, EINVAL, "flags");

    static unsigned char text[8 * KIB] = "some notes\n";
    check_refused_unchanged((struct bytes){text, 3}, EMEDIUMTYPE, "not a file heap");
    check_refused_unchanged((struct bytes){text, sizeof text}, EMEDIUMTYPE, "not a file heap");
    check_refused_unchanged((struct bytes){text + 16, 4 * KIB}, EMEDIUMTYPE, "not a file heap");
    check_refused_unchanged((struct bytes){text, 0}, EMEDIUMTYPE, "empty");
    CHECK(count_blocks(open_heap(HEAP, LA_FILE_HEAP_CREATE)) == 0);
}

/* Where version-1.heap has its five records. */
static bool is_in_a_size_word(size_t offset)
{
    static const size_t records[] = {64, 128, 256, 288, 320};
    for (size_t i = 0; i < COUNT_OF(records); i++) {
        if (offset - records[i] < 8)
            return true;
    }
    return false;
}

/* A change to any other byte hits a payload, free space or scratch, and the heap must work on. */
static void every_damaged_byte_is_refused_or_harmless(void)
{
    struct bytes sound = read_file(VERSION_1_HEAP);
    for (size_t offset = 0; offset < 400; offset++) {
        sound.data[offset] ^= 0x10;
        if (offset < 8) {
            check_refused_unchanged(sound, EMEDIUMTYPE, "not a file heap");
        } else if (offset < 12) {
            check_refused_unchanged(sound, ENOTSUP, "newer version");
        } else if (offset < 64 || is_in_a_size_word(offset)) {
            check_refused_unchanged(sound, EUCLEAN, "overwritten");
        } else {
            write_file(HEAP, sound);
            la_file_heap *heap = open_heap(HEAP, 0);
            for (size_t i = 0; i < COUNT_OF(words); i++)
                CHECK(la_file_heap_free(heap, la_file_heap_next(heap, 0)) == 0);
            CHECK(la_file_heap_alloc(heap, 4096 - 80) == 80 && la_file_heap_close(heap) == 0);
        }
        sound.data[offset] ^= 0x10;
    }
    for (size_t length = 8; length < sound.length; length += 61)
        check_refused_unchanged((struct bytes){sound.data, length}, EUCLEAN, "cut short");
    free(sound.data);
}

/* A disk that only this process sees. */
static void enter_small_disk(void)
{
    if (unshare(CLONE_NEWNS) != 0 || mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL) != 0 ||
        mkdir("disk", 0700) != 0 || mount("tmpfs", "disk", "tmpfs", 0, "size=2M") != 0)
        skip("may not mount");
    CHECK(chdir("disk") == 0);
}

static void fill_disk(void)
{
    static const char page[4096] = "";
    int file = open("ballast", O_WRONLY | O_CREAT, 0600);
    while (write(file, page, sizeof page) > 0)
        continue;
    CHECK(errno == ENOSPC && close(file) == 0);
}

static void a_copy_with_holes_on_a_full_disk(void)
{
    enter_small_disk();
    la_file_heap *heap = new_heap();
    la_offset block = la_file_heap_alloc(heap, MIB);
    CHECK(block && la_file_heap_close(heap) == 0);
    int file = open(HEAP, O_WRONLY);
    CHECK(fallocate(file, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, 64 * KIB, 512 * KIB) == 0);
    close(file);
    fill_disk();

    CHECK(!la_file_heap_open(HEAP, 0, 0, NULL) && errno == ENOSPC);
    heap = open_heap(HEAP, LA_FILE_HEAP_READ_ONLY);
    CHECK(((char *)la_file_heap_pointer(heap, block))[300 * KIB] == 0);
    CHECK(la_file_heap_close(heap) == 0 && unlink("ballast") == 0);

    heap = open_heap(HEAP, 0);
    fill_disk();
    memset(la_file_heap_pointer(heap, block), 7, MIB);
    CHECK(la_file_heap_close(heap) == 0);
    struct bytes stored = read_file(HEAP);
    CHECK(stored.data[block + 300 * KIB] == 7);
    free(stored.data);
}

int main(int argc, char **argv)
{
    static const struct scenario scenarios[] = {
        SCENARIO(reopens_at_another_address),
        SCENARIO(version_1_still_opens),
        SCENARIO(growth_moves_no_pointer),
        SCENARIO(threads_churn_and_everything_merges),
        SCENARIO(mistakes_are_errors),
        SCENARIO(stops_at_its_largest_size),
        SCENARIO(stops_at_the_file_size_limit),
        SCENARIO(a_copy_with_holes_on_a_full_disk),
        SCENARIO(opens_with_little_address_space),
        SCENARIO(a_writer_is_alone),
        SCENARIO(keeps_off_the_standard_descriptors),
        SCENARIO(foreign_files_are_refused),
        SCENARIO(every_damaged_byte_is_refused_or_harmless),
    };
    return run_in_scratch_folder(scenarios, COUNT_OF(scenarios), argc, argv);
}
