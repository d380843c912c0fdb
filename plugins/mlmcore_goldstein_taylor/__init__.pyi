from .model import GoldsteinTaylor as GoldsteinTaylor
