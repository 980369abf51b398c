"""record --load and --prepare."""
import unittest

from tracing import SUBJECT, TracerCase

SERVER = ["sh", "-c", 'cat prepared; "$0" busy 0 500; exec sleep 600 >up', SUBJECT]
AWAIT = "until [ -e up ]; do sleep 0.01; done; sleep 0.3; "


class Services(TracerCase):
    def test_only_the_server_is_recorded_and_it_lives_until_the_load_ends(self):
        done = self.record(*SERVER, options=[
            "--prepare", "echo ready >prepared", "--load", AWAIT + 'echo "[$LD_PRELOAD]"'])
        self.assertEqual(done.stdout, "ready\n[]\n")
        facts = self.assert_sound()
        self.assertEqual((facts["events"], facts["coverage"]["gaps"]), (1000, []))
        sleeper, = (image for image in facts["images"] if image["command"][0] == "sleep")
        self.assertEqual((sleeper["title"], sleeper["complete"]), ("sleep 600", True))
        self.assertGreater(sleeper["lifetime_ns"], 0)

    def test_the_status_is_the_loads_and_there_is_a_trace_all_the_same(self):
        done = self.record(*SERVER, options=["--load", AWAIT + "exit 7"], status=7)
        self.assertIn("the load exited with status 7", done.stderr)
        self.assertEqual(self.assert_sound()["events"], 1000)

    def test_a_failed_preparation_starts_nothing(self):
        done = self.record(*SERVER, options=["--prepare", "exit 3", "--load", "true"], status=1)
        self.assertIn("--prepare command exited with status 3", done.stderr)
        self.assertEqual(list(self.dir.iterdir()), [])

    def test_prepare_alone(self):
        done = self.record("sh", "-c", "cat prepared; exit 4", status=4,
                           options=["--prepare", "echo ready >prepared"])
        self.assertEqual(done.stdout, "ready\n")
        self.assert_sound()


if __name__ == "__main__":
    unittest.main()
