import pathlib

from . import layers as layers
from .calibration.run import calibrate as calibrate
from .checking.run import check as check
from .deploy.run import export as export
from .evaluation import plots as plots
from .evaluation.comparison import compare as compare
from .evaluation.run import evaluate as evaluate
from .evaluation.unfolding import response_histograms as response_histograms
from .events.classes import Classes as Classes
from .events.container import Events as Events
from .events.kinds import Kind as Kind
from .events.observables import pair_observables as pair_observables
from .events.selection import Selection as Selection
from .io.reading.inputs import read_events as read_events
from .io.writing.writers import write_events as write_events
from .models.base import TopModel as TopModel
from .models.baselines.pooled import GCN as GCN
from .models.baselines.pooled import DeepSets as DeepSets
from .models.baselines.triplets import ChiSquare as ChiSquare
from .models.baselines.triplets import TripletNetwork as TripletNetwork
from .models.storage import load_model as load_model
from .models.transformer import CovariantParticleTransformer as CovariantParticleTransformer
from .prediction.files import predict as predict
from .simulation.run import simulate as simulate
from .support.errors import DataWarning as DataWarning
from .support.errors import InputError as InputError
from .tasks.base import Task as Task
from .tasks.loss import MatchedLoss as MatchedLoss
from .training.callbacks import KeepBest as KeepBest
from .training.optimizers.lamb import LAMB as LAMB
from .training.optimizers.muon import Muon as Muon
from .training.run import train as train
from .tuning.hypermodel import HyperModel as HyperModel
from .tuning.search import tune as tune

SAMPLE: pathlib.Path
__version__: str
