#include "support/process.h"
#include "support/process_stat.h"
#include "tests/support/unit.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

static pid_t start(struct process_spec spec)
{
    pid_t child = 0;
    struct error error;
    assert_true(process_start(&spec, &child, &error));
    return child;
}

static void assert_ending(const char *script, double timeout_seconds, const char *expected)
{
    pid_t child = start((struct process_spec){.argv = (const char *[]){"sh", "-c", script, NULL}});
    struct process_end end = process_wait(child, timeout_seconds);
    char *description = process_describe(&end);
    assert_string_equal(description, expected);
    assert_false(process_succeeded(&end));
    free(description);
}

TEST(each_bad_ending_is_named)
{
    assert_ending("exit 3", 0, "exited with status 3");
    assert_ending("ulimit -c 0; kill -SEGV $$", 100, "crashed (Segmentation fault)");
    assert_ending("exec sleep 100", 0.05, "timed out");
}

TEST(a_missing_program_fails_at_the_start)
{
    pid_t child;
    struct error error;
    const struct process_spec spec = {.argv = (const char *[]){"/no/such/program", NULL}};
    assert_false(process_start(&spec, &child, &error));
    assert_int_equal(errno, ENOENT);
    assert_string_equal(error.message, "cannot run /no/such/program: No such file or directory");
    assert_int_equal(waitpid(-1, NULL, WNOHANG), -1);
}

TEST(arguments_environment_and_folder_arrive_as_given)
{
    int ends[2];
    assert_int_equal(pipe2(ends, O_CLOEXEC), 0);
    setenv("DROPPED", "here", 1);
    pid_t child = start((struct process_spec){
        .argv = (const char *[]){"sh", "-c", "echo \"$0|$ADDED|${DROPPED-gone}|$(pwd -P)\"",
                                 "a  `b` $c", NULL},
        .environment = (const char *[]){"ADDED=x=y", "DROPPED", NULL},
        .folder = "/",
        .stdout_fd = ends[1],
    });
    close(ends[1]);
    struct process_end end = process_wait(child, 0);
    assert_true(process_succeeded(&end));
    char output[64] = "";
    assert_true(read(ends[0], output, sizeof output - 1) > 0);
    close(ends[0]);
    assert_string_equal(output, "a  `b` $c|x=y|gone|/\n");
    assert_null(getenv("ADDED"));
}

TEST(a_child_does_not_outlive_a_parent_that_is_killed)
{
    assert_int_equal(prctl(PR_SET_CHILD_SUBREAPER, 1), 0);
    pid_t parent = fork();
    if (parent == 0) {
        start((struct process_spec){.argv = (const char *[]){"sleep", "30", NULL}});
        raise(SIGKILL);
    }
    for (int i = 0; i < 2; i++) {
        int status = 0;
        assert_true(wait(&status) > 0);
        assert_true(WIFSIGNALED(status));
    }
}

TEST(a_stat_is_read_whatever_the_name_and_until_the_reaping)
{
    pid_t child = fork();
    if (child == 0) {
        prctl(PR_SET_NAME, "a) Z 1 (b");
        raise(SIGSTOP);
        _exit(3);
    }
    siginfo_t change;
    struct process_stat stat;
    assert_int_equal(waitid(P_PID, (id_t)child, &change, WSTOPPED), 0);
    assert_true(process_stat_read(&stat, child));
    assert_string_equal(stat.name, "a) Z 1 (b");
    assert_int_equal(stat.fields[STAT_PARENT], getpid());

    kill(child, SIGCONT);
    assert_int_equal(waitid(P_PID, (id_t)child, &change, WEXITED | WNOWAIT), 0);
    assert_false(process_stat_read(&stat, child));
    assert_int_equal(WEXITSTATUS(stat.fields[STAT_EXIT_STATUS]), 3);

    waitpid(child, NULL, 0);
    assert_false(process_stat_read(&stat, child));
    assert_int_equal(stat.fields[STAT_EXIT_STATUS], 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_bad_ending_is_named),
        cmocka_unit_test(a_missing_program_fails_at_the_start),
        cmocka_unit_test(arguments_environment_and_folder_arrive_as_given),
        cmocka_unit_test(a_stat_is_read_whatever_the_name_and_until_the_reaping),
        cmocka_unit_test(a_child_does_not_outlive_a_parent_that_is_killed),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
