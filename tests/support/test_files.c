/* Output files and the clean-up after a signal. Each test runs inside an empty folder. */
#include "support/cleanup.h"
#include "support/locate.h"
#include "support/output_file.h"
#include "tests/support/unit.h"

#include <dirent.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

static struct error error;

static int enter_folder(void **state)
{
    *state = scratch_folder_create(NULL, &error);
    return *state ? chdir(*state) : -1;
}

static int leave_folder(void **state)
{
    scratch_folder_remove(*state);
    return chdir("/");
}

static int files_here(void)
{
    struct dirent **entries;
    int count = scandir(".", &entries, NULL, NULL);
    for (int i = 0; i < count; i++)
        free(entries[i]);
    free(entries);
    return count - 2;
}

static struct output_file begun(const char *path, const char *text)
{
    struct output_file file;
    assert_true(output_file_open(&file, path, 0600, &error));
    fputs(text, file.stream);
    return file;
}

static void write_file(const char *path, const char *text)
{
    struct output_file file = begun(path, text);
    assert_true(output_file_commit(&file, &error));
}

static void assert_holds(const char *path, const char *expected)
{
    char text[32] = "";
    FILE *file = fopen(path, "re");
    assert_non_null(file);
    assert_non_null(fgets(text, sizeof text, file));
    fclose(file);
    assert_string_equal(text, expected);
}

TEST(the_old_file_stands_until_the_commit)
{
    write_file("out", "old");
    struct output_file file = begun("out", "new");
    fflush(file.stream);
    assert_holds("out", "old");
    assert_true(output_file_commit(&file, &error));
    assert_holds("out", "new");
    assert_int_equal(files_here(), 1);
    struct stat status;
    assert_int_equal(stat("out", &status), 0);
    assert_int_equal(status.st_mode & 077, 0);
}

TEST(a_discarded_file_leaves_no_trace)
{
    write_file("out", "old");
    struct output_file file = begun("out", "new");
    output_file_discard(&file);
    output_file_discard(&file);
    assert_holds("out", "old");
    assert_int_equal(files_here(), 1);
}

TEST(a_link_keeps_pointing_at_the_new_contents)
{
    write_file("target", "old");
    assert_int_equal(symlink("target", "link"), 0);
    write_file("link", "new");
    assert_holds("target", "new");
}

TEST(failures_name_the_file_and_the_cause)
{
    struct output_file file = begun("/dev/full", "text");
    assert_false(output_file_commit(&file, &error));
    assert_string_equal(error.message, "cannot write /dev/full: No space left on device");
    assert_false(output_file_open(&file, "missing/out", 0666, &error));
    assert_string_equal(error.message, "cannot write missing/out: No such file or directory");
    assert_null(locate_own_file("libmissing.so", &error));
    assert_non_null(strstr(error.message, "cannot find libmissing.so"));
}

TEST(folders_are_made_as_by_mkdir_p)
{
    assert_true(make_folders("a/b//c/", &error));
    assert_true(make_folders("a/b", &error));
    write_file("a/b/c/file", "text");
    assert_false(make_folders("a/b/c/file", &error));
    assert_string_equal(error.message, "cannot make the folder a/b/c/file: Not a directory");
    assert_false(make_folders("", &error));
}

static void make_a_mess_and_receive(int signal_number)
{
    signal(signal_number, SIG_DFL);
    cleanup_install_handlers();
    begun("half-written", "text");
    char *scratch = scratch_folder_create(".", &error);
    if (chdir(scratch) == 0 && make_folders("a/b", &error) && symlink("../kept", "link") == 0 &&
        chdir("..") == 0)
        raise(signal_number);
    _exit(1);
}

TEST(a_signal_removes_what_is_temporary_and_follows_no_link)
{
    assert_true(make_folders("kept", &error));
    write_file("kept/file", "text");
    const int signals[] = {SIGINT, SIGTERM, SIGHUP, SIGPIPE};
    for (size_t i = 0; i < sizeof signals / sizeof *signals; i++) {
        pid_t child = fork();
        if (child == 0)
            make_a_mess_and_receive(signals[i]);
        int status = 0;
        assert_int_equal(waitpid(child, &status, 0), child);
        assert_true(WIFSIGNALED(status) && WTERMSIG(status) == signals[i]);
        /* This folder is registered too, but by the parent, so the child must leave it alone. */
        assert_int_equal(files_here(), 1);
        assert_holds("kept/file", "text");
    }
}

#define IN_FOLDER(test) cmocka_unit_test_setup_teardown(test, enter_folder, leave_folder)

int main(void)
{
    const struct CMUnitTest tests[] = {
        IN_FOLDER(the_old_file_stands_until_the_commit),
        IN_FOLDER(a_discarded_file_leaves_no_trace),
        IN_FOLDER(a_link_keeps_pointing_at_the_new_contents),
        IN_FOLDER(failures_name_the_file_and_the_cause),
        IN_FOLDER(folders_are_made_as_by_mkdir_p),
        IN_FOLDER(a_signal_removes_what_is_temporary_and_follows_no_link),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
