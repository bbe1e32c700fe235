import pytest

from cpt_tf.training.checkpoints import Checkpoints


@pytest.fixture
def ctrl_c(cli, monkeypatch):
    """Runs a command until this epoch is about to end."""
    end_epoch = Checkpoints.on_epoch_end

    def run(*command, epoch=1):
        def stop(callback, index, logs):
            if index + 1 == epoch:
                raise KeyboardInterrupt
            end_epoch(callback, index, logs)

        with monkeypatch.context() as patch:
            patch.setattr(Checkpoints, "on_epoch_end", stop)
            cli(*command, status=130)

    return run
